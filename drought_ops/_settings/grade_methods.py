"""The ways to grade a day that the setting `grade_method` chooses from.

A method is declared here once. Alerts, bulletins, the web monitor and `explain` read its
properties, and never its name. The rule that picks each day's grade is in `_pipeline/indices`.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, get_args

# The parts of a bulletin's facts that not every method has.
Section = Literal[
    "other_indices",
    "season_outlook",
    "processes",
    "area_tendency",
    "record",
    "irrigation_effect",
    "forecast",
    "irrigation_advice",
    "flash_droughts",
    "crossing",
]


@dataclass(frozen=True, kw_only=True)
class GradeMethod:
    name: str
    # What gives the grade, for the reference of settings.
    summary: str
    # Whether the root-zone balance gives the grade, so that texts speak of soil water and the
    # papers' indices stand beside it. Templates get this as `by_root_zone`.
    is_by_root_zone: bool
    # The index whose events lead at every station. With None, each follows its crop's index.
    event_index: str | None
    # The index that a station's page charts, and the one whose regional processes are told.
    station_index: str
    region_index: str
    # A season is graded by its deficit's rank in the baseline, or by its worst event.
    season_grade: Literal["rank", "worst_event"]
    # The parts of a station's fit that the grade rests on, with a crop standing and without.
    fit_part_with_crop: str
    fit_part_without_crop: str
    # Maps give land its nearest station's grade, as area shares do. Otherwise they interpolate.
    maps_by_nearest_station: bool
    weekly_template: str
    sections: frozenset[Section]


_METHODS = (
    GradeMethod(
        name="root_zone",
        summary="the daily root-zone balance",
        is_by_root_zone=True,
        event_index="root_zone",
        station_index="root_zone",
        region_index="root_zone",
        season_grade="rank",
        fit_part_with_crop="root_zone",
        fit_part_without_crop="root_zone",
        maps_by_nearest_station=True,
        weekly_template="bulletin/weekly.html",
        sections=frozenset(get_args(Section)),
    ),
    GradeMethod(
        name="m_pdsi",
        summary="a recent soil reading, else the weekly M_PDSI, else MCI",
        is_by_root_zone=False,
        event_index=None,
        station_index="m_pdsi_scaled",
        region_index="mci",
        season_grade="worst_event",
        fit_part_with_crop="palmer_irrigated",
        fit_part_without_crop="mci",
        maps_by_nearest_station=False,
        weekly_template="bulletin/weekly_m_pdsi.html",
        sections=frozenset(),
    ),
)
GRADE_METHODS = {method.name: method for method in _METHODS}
DEFAULT_METHOD = GRADE_METHODS["root_zone"]
# What graded the days and bulletins that were stored before there was a choice.
FIRST_METHOD = GRADE_METHODS["m_pdsi"]

if TYPE_CHECKING:
    MethodName = str
else:
    MethodName = Literal[tuple(GRADE_METHODS)]


def describe_methods() -> str:
    """Say what each method grades by, the default first."""
    others = [f"with `{m.name}` {m.summary}" for m in _METHODS if m is not DEFAULT_METHOD]
    return ", or ".join([DEFAULT_METHOD.summary, *others])
