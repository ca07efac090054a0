"""The columns of the daily indices, each declared once: name, unit, meaning, reasons for a null.

The view `drought.index_daily` is built from the declarations when the schema is migrated, and
`encode_days` stores arrays by them. To add a column, declare it at the end of `DAILY_COLUMNS`,
add it to the table `drought_store.index_daily` in a migration, and compute an array of its name.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sqlalchemy import Connection

from drought_ops._store.db.bulk import MISSING
from drought_ops._store.db.connection import rows

# Bits of the column `flags`. In every index table: where the period's own weather came from.
PRECIP_FROM_NEIGHBOURS = 1
PRECIP_FROM_NORMALS = 2
TEMPERATURE_FROM_NEIGHBOURS = 4
TEMPERATURE_FROM_NORMALS = 8
ET0_BY_FALLBACK = 16
FROM_NORMALS = PRECIP_FROM_NORMALS | TEMPERATURE_FROM_NORMALS
ESTIMATED = FROM_NORMALS | PRECIP_FROM_NEIGHBOURS | TEMPERATURE_FROM_NEIGHBOURS | ET0_BY_FALLBACK
# In weeks and months.
TOO_MANY_NORMALS = 32  # So many days rest on normals that the period has no values.
AFTER_RESTART = 64
PROVISIONAL = 128

# What SQL calls these, in `drought_store.has_flag(flags, name)`. The other bits are declared
# with the daily columns that they hold, and go by those names without "is_".
_MASKS = {
    "precip_from_neighbours": PRECIP_FROM_NEIGHBOURS,
    "precip_from_normals": PRECIP_FROM_NORMALS,
    "temperature_from_neighbours": TEMPERATURE_FROM_NEIGHBOURS,
    "temperature_from_normals": TEMPERATURE_FROM_NORMALS,
    "et0_by_fallback": ET0_BY_FALLBACK,
    "from_normals": FROM_NORMALS,
    "estimated": ESTIMATED,
    "void": TOO_MANY_NORMALS,
    "after_restart": AFTER_RESTART,
    "provisional": PROVISIONAL,
}
_LEAST_WATER_MM = 1e-6  # Less is rounding error.


@dataclass(frozen=True)
class DailyColumn:
    """What every kind of column declares. Conditions are SQL, on the names declared here."""

    name: str
    meaning: str
    _: KW_ONLY
    unit: str = "1"  # as the CF conventions write it
    # Each reason for a null, with its condition. The first that holds is given; None always holds.
    why_null: Mapping[str, str | None] = field(default_factory=dict)
    expected_if: str | None = None  # Elsewhere a null needs no reason of its own.
    also_null: tuple[str, ...] = ()  # Other columns that the reason speaks for.
    is_shown: bool = True  # If not, it serves only the conditions, and queries of the table.


class StoredColumn(DailyColumn, ABC):
    """A column that the table holds, in a column or in bits of `flags`."""

    view_type: ClassVar[str]

    @property
    def masks(self) -> dict[str, int]:
        """The bits of `flags` that hold it, by their names in SQL; none if it has a column."""
        return {}

    @abstractmethod
    def encode(self, values: NDArray[Any]) -> NDArray[Any]:
        """Return the values as the table holds them."""

    def decode_sql(self) -> str:
        """Return the SQL that reads it from the table's row `d`."""
        return f"d.{self.name}"


@dataclass(frozen=True)
class RealColumn(StoredColumn):
    """A number, given as floats with NaN for null. The table has it as `real`."""

    view_type = "real"

    def encode(self, values: NDArray[Any]) -> NDArray[Any]:
        return values.astype(np.float32)


@dataclass(frozen=True)
class RareFlowColumn(RealColumn):
    """A term of the balance that is 0 on most days. A 0 is stored as null, which takes no room."""

    def encode(self, values: NDArray[Any]) -> NDArray[Any]:
        return np.where(np.abs(values) < _LEAST_WATER_MM, np.nan, values).astype(np.float32)

    def decode_sql(self) -> str:
        return f"CASE WHEN d.stored_mm IS NOT NULL THEN coalesce(d.{self.name}, 0) END"


@dataclass(frozen=True)
class SmallintColumn(StoredColumn):
    """A grade or a count, given as floats with NaN for null, or as integers."""

    view_type = "smallint"

    def encode(self, values: NDArray[Any]) -> NDArray[Any]:
        if values.dtype.kind == "f":
            values = np.where(np.isnan(values), MISSING, values)
        return values.astype(np.int16)


@dataclass(frozen=True)
class LookupColumn(StoredColumn):
    """A name from the private table of the same name, given as its code there; 0 or NaN is none."""

    view_type = "text"

    def encode(self, values: NDArray[Any]) -> NDArray[Any]:
        return np.where(values > 0, values, np.int16(MISSING)).astype(np.int16)

    def decode_sql(self) -> str:
        return f"{self.name}.{self.name}"


@dataclass(frozen=True)
class BooleanColumn(StoredColumn):
    """A yes or no. The bits of `flags` are all taken, so a new one has a `boolean` of its own."""

    bit: int | None = None

    view_type = "boolean"

    @property
    def masks(self) -> dict[str, int]:
        return {} if self.bit is None else {self.name.removeprefix("is_"): 1 << self.bit}

    def encode(self, values: NDArray[Any]) -> NDArray[Any]:
        if values.dtype != bool:
            raise TypeError(f"the daily column {self.name} takes booleans, not {values.dtype}")
        return values if self.bit is None else values * np.int32(1 << self.bit)

    def decode_sql(self) -> str:
        return super().decode_sql() if self.bit is None else _has_flag(*self.masks)


@dataclass(frozen=True)
class ChoiceColumn(StoredColumn):
    """One of several words, each held by a bit. It is given as the word's place from 1, or 0."""

    bits: Mapping[str, int]

    view_type = "text"

    @property
    def masks(self) -> dict[str, int]:
        return {f"{self.name}_{word}": 1 << bit for word, bit in self.bits.items()}

    def encode(self, values: NDArray[Any]) -> NDArray[Any]:
        return np.array([0, *self.masks.values()], np.int32).take(values)

    def decode_sql(self) -> str:
        return _first_of(dict(zip(self.bits, map(_has_flag, self.masks), strict=True)))


@dataclass(frozen=True)
class DerivedColumn(DailyColumn):
    """A column that the view works out from the row's key and stored columns."""

    sql: str


def _has_flag(name: str) -> str:
    return f"drought_store.has_flag(flags, '{name}')"


def _quoted(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"


def _first_of(words: Mapping[str, str | None]) -> str:
    """Return SQL for the first of the words whose condition holds."""
    cases = [
        f"WHEN {condition} THEN {_quoted(word)}" if condition else f"ELSE {_quoted(word)}"
        for word, condition in words.items()
    ]
    return f"CASE {' '.join(cases)} END" if any(words.values()) else _quoted(*words)


_TOO_DRY = {
    "rain alone cannot grow the crop here, so the station needs an irrigation schedule or auto": (
        "needs_irrigation"
    )
}
_SEASON_ON_NORMALS = {"over a tenth of the season rests on normals": "season_rests_on_normals"}
_NO_ROOT_ZONE = {
    "no calibration, and no neighbour to borrow from": "lacks_fit AND NOT is_borrowed",
    "too many recent days rest on normals": "root_zone_rests_on_normals",
    "no precipitation or no temperature": "precip_mm + et0_mm IS NULL",
}

_PURPOSE = "Daily indices, from a station's first weather to at most 30 days after its last."
# In the order of the view, which can only grow at its end.
_DECLARED = (
    DerivedColumn("station_id", "The station.", "station_id"),
    DerivedColumn("date", "The day that ends at 20:00 Beijing time.", "date"),
    RealColumn(
        "precip_mm",
        "Precipitation as the indices used it, with gaps filled; see precip_source.",
        unit="mm",
        why_null={"not observed, and no neighbour or normal": None},
    ),
    RealColumn(
        "precip_corrected_mm",
        "Precipitation with the gauge's wind, wetting and trace losses restored.",
        unit="mm",
        why_null={"no precipitation reading or no temperature": None},
    ),
    RealColumn(
        "et0_mm",
        "FAO-56 Penman-Monteith reference evapotranspiration.",
        unit="mm",
        why_null={"no temperature": None},
    ),
    LookupColumn("crop", "The crop, one of the view crop; null when none stands."),
    LookupColumn("stage", "Its growth stage, one of the view stage."),
    SmallintColumn("season_day", "Day of the season, from 1 at emergence."),
    BooleanColumn("is_critical_stage", "The crop is in its water-critical stage.", bit=15),
    RealColumn(
        "kc",
        "Crop coefficient.",
        why_null={"no crop stands": "crop IS NULL"},
        also_null=("cwdi_wp", "cwdi_pct"),
    ),
    RealColumn(
        "supply_mm",
        "Soil water at emergence, plus effective precipitation and irrigation since.",
        unit="mm",
    ),
    RealColumn("demand_mm", "Kc times ET0, summed since emergence.", unit="mm"),
    RealColumn(
        "cwdi_wp",
        "Crop water deficit since emergence: 1 - supply / demand, from 0 to 1.",
        expected_if="crop IS NOT NULL",
        why_null={**_SEASON_ON_NORMALS, "a day of the season is missing": None},
    ),
    BooleanColumn(
        "is_start_assumed",
        "No soil reading at emergence, so the season started from 75% of field capacity.",
        bit=14,
    ),
    RealColumn(
        "cwdi_pct",
        "National crop water deficit index of the last 50 days, while a crop stands.",
        unit="%",
        expected_if="crop IS NOT NULL",
        why_null={
            "too many days rest on normals": "cwdi_rests_on_normals",
            "one of the last 50 days is missing": None,
        },
    ),
    RealColumn(
        "cwdi_anomaly_pct",
        "How far cwdi_pct has gone from its baseline mean towards 100.",
        unit="%",
    ),
    SmallintColumn(
        "cwdi_grade",
        "Grade by cwdi_anomaly_pct.",
        expected_if="cwdi_pct IS NOT NULL",
        why_null={"no calibration": None},
    ),
    RealColumn(
        "mci",
        "National meteorological composite index; negative is dry.",
        why_null={
            "no calibration": "lacks_fit",
            "too many days rest on normals": "mci_rests_on_normals",
            "no temperature": "et0_mm IS NULL OR is_borrowed AND "
            + _has_flag("temperature_from_neighbours"),
            "one of the last 150 days is missing, or the season is always dry": None,
        },
    ),
    SmallintColumn("mci_grade", "Grade by mci."),
    RealColumn(
        "rsm_pct",
        "Relative soil moisture measured that day, adjusted for the crop stage.",
        unit="%",
        why_null={
            "frozen soil": "is_probe_frozen",
            "the measured layers do not cover the depth": "has_too_few_layers",
            "not measured": None,
        },
    ),
    SmallintColumn(
        "rsm_grade",
        "Grade by rsm_pct and the soil's texture. "
        "It needs a measured field capacity, or relative values.",
        expected_if="rsm_pct IS NOT NULL",
        why_null={"the field capacity is a default, and was not measured": None},
    ),
    SmallintColumn(
        "grade",
        "The station's condition that day: 0 none to 4 extreme; null is no data.",
        why_null={
            **{why: f"is_by_root_zone AND {it}" for why, it in (_TOO_DRY | _NO_ROOT_ZONE).items()},
            "no calibration": "is_by_root_zone OR lacks_fit",
            "no mci": "crop IS NULL",
            "no recent soil reading, and no m_pdsi_scaled for the latest week": None,
        },
    ),
    LookupColumn(
        "basis",
        "What gave the grade: root_zone, paddy, dormant (frozen ground), or rsm where there is no "
        "root-zone index. With grade_method m_pdsi: rsm, m_pdsi_scaled or mci.",
    ),
    DerivedColumn(
        "is_estimated",
        "One of this day's own inputs was filled in or replaced by an FAO-56 fallback. "
        "Pressure from the station's height is not one.",
        _has_flag("estimated"),
    ),
    BooleanColumn(
        "rests_on_estimates", "A day of the season, or of the last 150, was estimated.", bit=12
    ),
    BooleanColumn(
        "is_grade_estimated",
        "The week or the 150 days behind the grade include an estimate.",
        bit=13,
    ),
    DerivedColumn(
        "precip_source",
        "observed, neighbours or normal.",
        _first_of(
            {
                "neighbours": _has_flag("precip_from_neighbours"),
                "normal": _has_flag("precip_from_normals"),
                "observed": "precip_mm IS NOT NULL",
            }
        ),
    ),
    DerivedColumn(
        "temperature_source",
        "observed, neighbours or normal.",
        _first_of(
            {
                "normal": _has_flag("temperature_from_normals"),
                "neighbours": _has_flag("temperature_from_neighbours"),
                "observed": "et0_mm IS NOT NULL",
            }
        ),
    ),
    DerivedColumn("null_reason", "Why each null index is null.", "{reasons}"),
    RealColumn(
        "root_zone_index",
        "How unusual the day's water is for the time of year, as a normal score; negative is dry. "
        "It joins recent_index and reserve_index, and soil readings correct it.",
        why_null={**_NO_ROOT_ZONE, "no calibration": None},
    ),
    RealColumn(
        "recent_index",
        "The score of the water in the top 50 cm; on a paddy, of its recent need of irrigation.",
    ),
    RealColumn(
        "reserve_index",
        "The score of the supply of the last half year or more, which stands for subsoil, ponds "
        "and reservoirs.",
    ),
    RealColumn(
        "graded_index",
        "root_zone_index, raised where the drought is not felt, and 0 on frozen ground. "
        "Grades break at -0.5, -1, -1.5 and -2, and root_zone events follow it.",
    ),
    ChoiceColumn(
        "held_by",
        "Why graded_index gives a milder grade than root_zone_index: moist, frost, rainfed (the "
        "field would be no worse without irrigation), on_demand, or pace (one grade a day, and "
        "none while a paddy is drained).",
        bits={"frost": 28, "pace": 27, "on_demand": 26, "moist": 24, "rainfed": 25},
    ),
    SmallintColumn(
        "rainfed_grade",
        "The root-zone grade of the same field without irrigation, on a fit of its own.",
        expected_if="graded_index IS NOT NULL",
        why_null={"a paddy, or a crop that rain alone cannot grow, is always watered": None},
    ),
    RealColumn(
        "season_deficit_pct",
        "The crop's unmet demand since emergence, 1 - ETa / ETc weighted by stage. "
        "On a paddy, the part of its losses that rain did not replace.",
        unit="%",
    ),
    SmallintColumn(
        "season_grade",
        "Grade by that deficit's rank among the baseline's seasons at the same growth.",
        expected_if="crop IS NOT NULL",
        why_null={
            **_TOO_DRY,
            **_SEASON_ON_NORMALS,
            "a day of the season is missing": "season_deficit_pct IS NULL",
            "no calibration": None,
        },
    ),
    RealColumn(
        "root_zone_mm",
        "Water above the wilting point within reach of the roots, at the day's end.",
        unit="mm",
    ),
    RealColumn(
        "root_zone_capacity_mm",
        "The same at field capacity (TAW). It grows with the roots.",
        unit="mm",
    ),
    RealColumn(
        "water_stress", "1 - Ks: 0 while the crop transpires freely, 1 at the wilting point."
    ),
    RealColumn(
        "irrigation_need_mm",
        "What would refill the root zone, once the crop is under stress. "
        "On a paddy, the day's refill.",
        unit="mm",
    ),
    RealColumn(
        "irrigation_mm",
        "Recorded irrigation, or else simulated. precip_mm + irrigation_mm + correction_mm = "
        "eta_mm + runoff_mm + drainage_mm + the change in stored_mm.",
        unit="mm",
    ),
    RealColumn("eta_mm", "Actual evaporation and transpiration.", unit="mm"),
    RareFlowColumn("runoff_mm", "Water that ran off, or overflowed a paddy's bund.", unit="mm"),
    RareFlowColumn("drainage_mm", "Water that sank below 1.5 m.", unit="mm"),
    RareFlowColumn(
        "correction_mm",
        "Water added or taken to follow soil readings, or to start the balance.",
        unit="mm",
    ),
    RealColumn(
        "stored_mm",
        "Water above the wilting point down to 1.5 m, with snow and any pond.",
        unit="mm",
    ),
    BooleanColumn(
        "is_irrigated",
        "The season has a schedule, has had recorded water so far, or is a paddy's.",
        bit=19,
    ),
    BooleanColumn(
        "is_irrigation_recorded",
        "From the season's first record on, records replace the schedule.",
        bit=20,
    ),
    BooleanColumn("is_corrected", "Soil readings have moved root_zone_index.", bit=22),
    DerivedColumn(
        "grade_method",
        "The setting under which the day was graded: root_zone or m_pdsi.",
        _first_of({"root_zone": "is_by_root_zone", "m_pdsi": None}),
    ),
    BooleanColumn(
        "is_borrowed",
        "The root-zone values, and the grades that follow from them, rest on a neighbour's "
        "climatology; see station_lender.",
        bit=29,
    ),
    BooleanColumn(
        "season_rests_on_normals",
        "Over a tenth of the season so far rests on normals.",
        bit=8,
        is_shown=False,
    ),
    BooleanColumn(
        "cwdi_rests_on_normals",
        "Too many of CWDI's 50 days rest on normals.",
        bit=9,
        is_shown=False,
    ),
    BooleanColumn(
        "mci_rests_on_normals",
        "Too many of MCI's 150 days rest on normals.",
        bit=10,
        is_shown=False,
    ),
    BooleanColumn(
        "lacks_fit", "The station has no fit of its own for MCI.", bit=11, is_shown=False
    ),
    BooleanColumn(
        "is_mature", "The crop matures on this day, which ends its season.", bit=16, is_shown=False
    ),
    BooleanColumn(
        "is_probe_frozen",
        "The day's soil readings were taken in frozen soil.",
        bit=17,
        is_shown=False,
    ),
    BooleanColumn(
        "has_too_few_layers",
        "The day's soil readings do not cover the depth of rsm_pct.",
        bit=18,
        is_shown=False,
    ),
    BooleanColumn(
        "root_zone_rests_on_normals",
        "Too many recent days rest on normals for the balance.",
        bit=21,
        is_shown=False,
    ),
    BooleanColumn(
        "is_by_root_zone", "The day was graded with grade_method root_zone.", bit=23, is_shown=False
    ),
    BooleanColumn(
        "needs_irrigation",
        "Rain alone cannot grow the crop, and the season has no irrigation.",
        bit=30,
        is_shown=False,
    ),
)
DAILY_COLUMNS: dict[str, DailyColumn] = {column.name: column for column in _DECLARED}
# `null_reason` follows the order of the columns, but ends with these.
_LAST_REASONS = ("season_grade", "rainfed_grade", "grade")


def encode_days(days: Mapping[str, ArrayLike], flags: ArrayLike = 0) -> dict[str, NDArray[Any]]:
    """Return the table's columns, short of its key, from an array for each stored declaration.

    The arrays have any one shape, or broadcast to it. `flags` says where the weather came from.
    """
    stored = _stored_columns()
    if undeclared := days.keys() - stored.keys():
        raise ValueError(f"no stored daily column is declared as {', '.join(sorted(undeclared))}")
    if missing := stored.keys() - days.keys():
        raise ValueError(f"no values were given for the daily column {', '.join(sorted(missing))}")
    shape = np.broadcast_shapes(np.shape(flags), *map(np.shape, days.values()))
    table: dict[str, NDArray[Any]] = {"flags": np.full(shape, flags, np.int32)}
    for name, column in stored.items():
        values = column.encode(np.asarray(days[name]))
        if column.masks:
            table["flags"] |= values
        else:
            table[name] = values if values.shape == shape else np.full(shape, values)
    return table


def pack_flags(is_set: Mapping[int, NDArray[np.bool_]]) -> NDArray[np.int32]:
    """Return words of flags that have each mask where its array is true."""
    packed: Any = 0
    for mask, where in is_set.items():
        packed = packed | where * np.int32(mask)
    return np.asarray(packed, np.int32)


def flag_masks() -> dict[str, int]:
    """Return every mask of the index tables' `flags`, by its name in SQL."""
    return _MASKS | {n: mask for c in _stored_columns().values() for n, mask in c.masks.items()}


def create_daily_view(conn: Connection, *, is_final: bool) -> None:
    """Make `drought.index_daily` and the SQL names of the flags follow the declarations.

    Unless `is_final`, a column that the table does not have yet is null. So a migration can build
    on any declared column, whichever version the database comes from.
    """
    sql = "SELECT attname FROM pg_attribute WHERE attrelid = 'drought_store.index_daily'::regclass"
    present = {name for (name,) in rows(conn, sql)}
    absent = [n for n, column in _stored_columns().items() if not column.masks and n not in present]
    if absent and is_final:
        raise ValueError(f"no migration adds {', '.join(absent)} to drought_store.index_daily")
    comments = [
        f"COMMENT ON COLUMN drought.index_daily.{column.name} IS {_quoted(column.meaning)};"
        for column in DAILY_COLUMNS.values()
        if column.is_shown
    ]
    comments.append(f"COMMENT ON VIEW drought.index_daily IS {_quoted(_PURPOSE)};")
    script = "\n".join([_flag_function_sql(), daily_view_sql(absent), *comments])
    conn.exec_driver_sql(script, execution_options={"no_parameters": True})


def daily_view_sql(absent: Collection[str] = ()) -> str:
    """Return the view's definition. Its inner query gives each stored value its plain name."""
    stored = _stored_columns()
    decoded = [
        f"{f'NULL::{column.view_type}' if name in absent else column.decode_sql()} AS {name}"
        for name, column in stored.items()
    ]
    lookups = [
        f"LEFT JOIN drought_store.{name} ON {name}.code = d.{name}"
        for name, column in stored.items()
        if isinstance(column, LookupColumn) and name not in absent
    ]
    shown = [
        f"{column.sql} AS {name}" if isinstance(column, DerivedColumn) else name
        for name, column in DAILY_COLUMNS.items()
        if column.is_shown
    ]
    lines = [
        "CREATE OR REPLACE VIEW drought.index_daily AS",
        "SELECT " + ",\n       ".join(shown).replace("{reasons}", _null_reason_sql()),
        "FROM (SELECT " + ",\n             ".join(["s.station_id, d.date, d.flags", *decoded]),
        "      FROM drought_store.index_daily d",
        *(
            f"      {join}"
            for join in ("JOIN drought_store.station s USING (station_key)", *lookups)
        ),
    ]
    return "\n".join(lines) + ") decoded;"


def _stored_columns() -> dict[str, StoredColumn]:
    return {name: c for name, c in DAILY_COLUMNS.items() if isinstance(c, StoredColumn)}


def _flag_function_sql() -> str:
    """Return the function that names the bits. The planner replaces each call by its number."""
    masks = sorted(flag_masks().items(), key=lambda named: named[1])
    cases = "".join(f"        WHEN '{name}' THEN RETURN {mask};\n" for name, mask in masks)
    return (
        "CREATE OR REPLACE FUNCTION drought_store.flag(name text) RETURNS integer\n"
        "LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$\n"
        f"BEGIN\n    CASE name\n{cases}    END CASE;\nEND $$;\n"
    )


def _null_reason_sql() -> str:
    names = [name for name in DAILY_COLUMNS if name not in _LAST_REASONS] + list(_LAST_REASONS)
    reasons = []
    for column in (DAILY_COLUMNS[name] for name in names if DAILY_COLUMNS[name].why_null):
        is_due = " AND ".join(filter(None, (column.expected_if, f"{column.name} IS NULL")))
        label = ", ".join((column.name, *column.also_null))
        reasons.append(f"CASE WHEN {is_due} THEN '{label}: ' || {_first_of(column.why_null)} END")
    return ",\n           ".join(["nullif(concat_ws('; '", *reasons]) + "), '')"
