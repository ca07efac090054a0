"""Drought indices on plain arrays, usable without a database.

Each array runs through time along its final axis, from a January if monthly. NaN means missing.
"""

from drought_ops.science._palmer_monthly import PalmerResult, pdsi, sc_pdsi
from drought_ops.science._standardized import spei, spi

__all__ = ["PalmerResult", "pdsi", "sc_pdsi", "spei", "spi"]
