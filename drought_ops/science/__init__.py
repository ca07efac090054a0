"""Drought indices on plain arrays, usable without a database.

Time is the last axis, monthly series start in January, and NaN is a missing value.
"""

from drought_ops.science._palmer_monthly import PalmerResult, pdsi, sc_pdsi
from drought_ops.science._standardized import spei, spi

__all__ = ["PalmerResult", "pdsi", "sc_pdsi", "spei", "spi"]
