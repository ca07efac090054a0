"""Drought indices, events and risk on arrays, usable without a database.

A plain array runs through time along its last axis, from the start of a year. A pandas or xarray
object with dates is read by them, and results come back with its labels. NaN means missing.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from drought_ops.science._public.crop_water import cwdi_wp, reference_et
    from drought_ops.science._public.events import RiskModel, find_events, fit_risk, flash_droughts
    from drought_ops.science._public.grade import (
        GradeFit,
        GradeResult,
        GradeState,
        apply_grade,
        fit_grade,
    )
    from drought_ops.science._public.palmer import (
        IrrPdsiResult,
        MPdsiResult,
        PalmerResult,
        irr_pdsi,
        m_pdsi,
        pdsi,
        sc_pdsi,
    )
    from drought_ops.science._public.root_zone import RootZoneBalance, root_zone_balance
    from drought_ops.science._public.standardized import mci, spei, speii, spi

__all__ = [
    "GradeFit",
    "GradeResult",
    "GradeState",
    "IrrPdsiResult",
    "MPdsiResult",
    "PalmerResult",
    "RiskModel",
    "RootZoneBalance",
    "apply_grade",
    "cwdi_wp",
    "find_events",
    "fit_grade",
    "fit_risk",
    "flash_droughts",
    "irr_pdsi",
    "m_pdsi",
    "mci",
    "pdsi",
    "reference_et",
    "root_zone_balance",
    "sc_pdsi",
    "spei",
    "speii",
    "spi",
]

# A module of `_public` is loaded when one of its names is first used, since every command imports
# this package and few need Numba or SciPy.
_MODULES = {
    "crop_water": ("cwdi_wp", "reference_et"),
    "events": ("find_events", "flash_droughts", "RiskModel", "fit_risk"),
    "grade": ("GradeFit", "GradeResult", "GradeState", "apply_grade", "fit_grade"),
    "palmer": (
        *("PalmerResult", "pdsi", "sc_pdsi"),
        *("IrrPdsiResult", "MPdsiResult", "irr_pdsi", "m_pdsi"),
    ),
    "root_zone": ("RootZoneBalance", "root_zone_balance"),
    "standardized": ("mci", "spei", "speii", "spi"),
}

if not TYPE_CHECKING:

    def __getattr__(name):
        for module, names in _MODULES.items():
            if name in names:
                return getattr(_import_module(f"{__name__}._public.{module}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__():
        return sorted({*globals(), *__all__})
