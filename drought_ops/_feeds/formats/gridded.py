"""Gridded weather and forecasts at a point, from Open-Meteo and NASA POWER."""

import json
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from drought_ops._feeds.files import cells
from drought_ops._feeds.files.sheets import NumberedRow, sheets_of
from drought_ops._feeds.files.source import LARGEST_REPLY_MB, MEGABYTE, RefusedFileError, Source
from drought_ops._feeds.files.units import scale_of
from drought_ops._feeds.formats.forecasts import FORECAST_ELEMENT_OF, checked_forecast
from drought_ops._feeds.weather_values import add_element, checked
from drought_ops._records import ELEMENTS, LONGEST_FORECAST_DAYS, NO_VALUE, Positions, WeatherRows
from drought_ops.science._et0 import wind_to_2m

_FILL_VALUES = (-99, -999, -9999)
# The units that the two services write, by quantity.
_UNITS = {
    "precip": ("mm", "inch", "in"),
    "temperature": ("c", "f"),
    "humidity": ("%",),
    "wind": ("m/s", "km/h", "kn", "mp/h", "mph"),
    "sunshine": ("s",),
    "pressure": ("hpa", "kpa"),
    "radiation": ("mj/m2", "kw-hr/m2", "w/m2"),
}


class NoValueError(RefusedFileError):
    def __init__(self) -> None:
        super().__init__("it holds no value")


@dataclass
class PointSeries:
    """One place's days. `values` are in our units, by element and member; NaN is missing."""

    lat: float
    lon: float
    elevation_m: float
    days: NDArray[np.datetime64]
    lines: NDArray[np.int64]
    values: dict[tuple[str, int], NDArray[np.float64]] = field(default_factory=dict)
    station_id: str | None = None

    def drop_lone_zero_rain(self) -> None:
        """Blank the rain past a model's last day, which reads 0 while the rest is null."""
        for member in {member for element, member in self.values if element == "precip"}:
            others = [v for (e, m), v in self.values.items() if m == member and e != "precip"]
            if others:
                rain = self.values["precip", member]
                rain[(rain == 0) & np.isnan(others).all(axis=0)] = np.nan


# Open-Meteo's daily replies, as JSON or CSV: past weather, a forecast or an ensemble

OPEN_METEO, OPEN_METEO_FORECAST = "open_meteo", "open_meteo_forecast"
_OUR_DAY_OFFSET_S = 11 * 3600  # The day that ends at 20:00 in Beijing.

_ELEMENT_OF = {
    "precipitation_sum": "precip",
    "temperature_2m_max": "tmax",
    "temperature_2m_min": "tmin",
    "temperature_2m_mean": "tmean",
    "relative_humidity_2m_mean": "rh",
    "wind_speed_10m_mean": "wind",
    "sunshine_duration": "sunshine",
    "surface_pressure_mean": "pressure",
    "shortwave_radiation_sum": "radiation",
}
_OPEN_METEO_SIGNS = re.compile(
    r'utc_offset_seconds|"daily_units"|^\W*time\W.*(temperature_2m_m|precipitation_sum)', re.M
)
_NOT_DAILY = "it is from Open-Meteo, but has no daily values; ask for `daily` variables such as "


def is_open_meteo(source: Source) -> bool:
    return _OPEN_METEO_SIGNS.search(source.head_text(4000)) is not None


def is_open_meteo_forecast(source: Source) -> bool:
    """Tell a forecast from past weather, by its members or its days to come.

    A reply does not say which it is. An old single forecast needs its name, or `--kind`.
    """
    if not is_open_meteo(source):
        return False
    is_named = re.search("forecast|预报", source.name.lower())
    if is_named or source.options.kind == OPEN_METEO_FORECAST:
        return True
    try:
        points = _points(replace(source, understood={}, problems=[]))
    except RefusedFileError:
        return False
    return any(
        member or (point.days[values > 0] > np.datetime64(source.today)).any()
        for point in points
        for (_, member), values in point.values.items()
    )


def read_open_meteo(source: Source) -> Iterator[WeatherRows]:
    points = _points(source)
    if any(member for point in points for _, member in point.values):
        raise RefusedFileError("it has members, and so is a forecast")
    source.understood["taken as"] = (
        f"past weather; an old forecast needs --kind {OPEN_METEO_FORECAST}"
    )
    return _as_weather(source, "open-meteo", points)


def read_open_meteo_forecast(source: Source) -> Iterator[pd.DataFrame]:
    points, frames = _points(source), []
    for point in points:
        station = point.station_id or (source.options.station if len(points) == 1 else None)
        if not station:
            raise RefusedFileError(
                "it is a forecast; save one place, and give its id with --station"
            )
        point.drop_lone_zero_rain()
        if not (ok := ~np.isnat(point.days)).any():
            continue
        days, members = point.days[ok], sorted({member for _, member in point.values})
        if days.max() - days.min() >= LONGEST_FORECAST_DAYS:
            raise RefusedFileError(f"a forecast is limited to {LONGEST_FORECAST_DAYS} days")
        columns: dict[str, Any] = {
            "station_id": station,
            "issued": days.min() - 1,
            "source": "open-meteo-ensemble" if len(members) > 1 else "open-meteo",
            "line": np.tile(point.lines[ok], len(members)),
            "date": np.tile(days, len(members)),
            "member": np.repeat(members, len(days)),
        }
        none = np.full(len(ok), np.nan)
        for label, element in FORECAST_ELEMENT_OF.items():
            if any(given == element for given, _ in point.values):
                each = [point.values.get((element, member), none)[ok] for member in members]
                columns[label] = np.concatenate(each)
        frames.append(pd.DataFrame(columns))
    yield checked_forecast(source, pd.concat(frames or [pd.DataFrame()], ignore_index=True))


def _points(source: Source) -> list[PointSeries]:
    if source.path.stat().st_size > LARGEST_REPLY_MB * MEGABYTE:
        raise RefusedFileError(f"a reply is limited to {LARGEST_REPLY_MB} MB")
    if not source.head_text(100).lstrip().startswith(("{", "[")):
        return list(_from_csv(source))
    try:
        body = json.loads(source.path.read_text(source.encoding(), "replace").lstrip("\ufeff"))
    except (ValueError, RecursionError) as error:
        raise RefusedFileError(f"the reply is cut off or is not JSON ({error})") from None
    replies = body if isinstance(body, list) else [body]
    return [open_meteo_point(source, reply) for reply in replies]


def open_meteo_point(source: Source, reply: Any) -> PointSeries:
    """Read one place's JSON. A refused value's line is the number of its day."""
    daily = reply.get("daily") if isinstance(reply, dict) else None
    if not isinstance(daily, dict) or not isinstance(daily.get("time"), list):
        raise RefusedFileError(_NOT_DAILY + "precipitation_sum")
    count, units = len(daily["time"]), reply.get("daily_units")
    if any(not isinstance(column, list) or len(column) != count for column in daily.values()):
        raise RefusedFileError("the reply's variables do not have one value for each day")
    units = units if isinstance(units, dict) else {}
    return _point(source, reply, daily, units, np.arange(1, count + 1))


def _from_csv(source: Source) -> Iterator[PointSeries]:
    """Read a CSV reply: first the places, and then a table for each time step asked for."""
    rows = _split_rows(source, _is_daily_header)
    starts = [at for at, (_, row) in enumerate(rows) if {"time", "utc_offset_seconds"} & {*row}]
    places: dict[str, Mapping[str, str]] = {}
    names: list[str] = []
    below = []
    for start, end in zip(starts, [*starts[1:], len(rows)], strict=False):
        header = rows[start][1]
        if "utc_offset_seconds" in header:
            records = (dict(zip(header, row, strict=False)) for _, row in rows[start + 1 : end])
            places |= {one.get("location_id", ""): one for one in records if len(one) > 2}
        elif _is_daily_header(header) and names in ([], header):
            names = header
            below += _even_rows(source, rows[start + 1 : end], len(names))
    if not names:
        raise RefusedFileError(_NOT_DAILY + "precipitation_sum")
    split = [re.fullmatch(r"(.*?)\s*(?:\((.*)\))?", name, re.S) for name in names]
    units = {found[1]: found[2] or "" for found in split if found}
    table = pd.DataFrame([row for _, row in below], [line for line, _ in below], list(units))
    for place, own in table.groupby(table.get("location_id", [""] * len(table))):
        daily = {name: own[name].tolist() for name in units if name != "location_id"}
        yield _point(source, places.get(str(place), {}), daily, units, own.index.to_numpy())


def _is_daily_header(row: list[str]) -> bool:
    daily = ("precipitation_sum", "temperature_2m_m", "shortwave_radiation_sum")
    return "time" in row and any(cell.startswith(daily) for cell in row)


def _point(
    source: Source,
    place: Mapping[str, Any],
    daily: Mapping[str, Sequence[Any]],
    units: Mapping[str, Any],
    lines: NDArray[np.int64],
) -> PointSeries:
    offset_s = _bounded(place.get("utc_offset_seconds"), 86_400)
    if offset_s != _OUR_DAY_OFFSET_S:
        if offset_s < 6 * 3600 or offset_s > _OUR_DAY_OFFSET_S:  # From Urumqi's time eastwards.
            _refuse_utc_days(source, "Ask for it with timezone=Etc/GMT-11")
        source.understood["days"] = "as the reply cuts them; timezone=Etc/GMT-11 ends them at 20:00"
    texts = [cells.clean(cell) for cell in daily["time"]]
    orders = {cells.date_order(text) for text in texts} - {None}
    shown = next(iter(orders - {"either"}), None)
    order = source.options.date_order or shown
    if orders and not order:
        raise RefusedFileError("say how its dates read, with --date-order dmy or --date-order mdy")
    days = np.full(len(texts), np.datetime64("NaT", "D"))
    for at, text in enumerate(texts):
        try:
            if units.get("time") == "unixtime":
                days[at] = np.datetime64(int(float(text) + offset_s), "s")
            else:
                days[at] = cells.moment(text, order).date()
        except (ValueError, OverflowError):
            source.refuse(lines[at], f"time {text[:40]!r} is not a date such as 2019-08-01")
    limits = {"latitude": 90, "longitude": 180, "elevation": 9000}
    lat, lon, height = (_bounded(place.get(name), most) for name, most in limits.items())
    point, left_out = PointSeries(lat, lon, height, days, lines), []
    if "station_id" in place:
        point.station_id = cells.station_id(cells.clean(place["station_id"]))
    for name in (name for name in daily if name != "time"):
        stem, _, member = name.partition("_member")
        unit = str(units.get(name, units.get(stem, "")))
        element, values = _ELEMENT_OF.get(stem), None
        if element and re.fullmatch(r"\d{0,3}", member):
            raw = _numbers(source, name, daily[name], lines)
            values = _in_our_unit(element, unit, raw)
        if element is None or values is None:
            left_out.append(f"{name} ({unit or 'no unit'})")
        else:
            point.values[element, int(member or 0)] = values
    if not point.values:
        raise RefusedFileError(_NOT_DAILY + "precipitation_sum, of one model and with their units")
    if left_out:
        source.understood["ignored columns"] = ", ".join(left_out[:12])
    return point


# NASA POWER's daily CSV for one point

# Each column's element, and its unit where the header block gives none. The first of two wins.
_POWER_COLUMNS = {
    "PRECTOTCORR": ("precip", "mm"),
    "PRECTOT": ("precip", "mm"),
    "T2M_MAX": ("tmax", "c"),
    "T2M_MIN": ("tmin", "c"),
    "T2M": ("tmean", "c"),
    "RH2M": ("rh", "%"),
    "WS10M": ("wind", "m/s"),
    "WS2M": ("wind", "m/s"),
    "PS": ("pressure", "kpa"),
    "ALLSKY_SFC_SW_DWN": ("radiation", ""),  # Its unit depends on the community asked for.
}
_POWER_SIGNS = re.compile(r"(?i)NASA/POWER|\bYEAR\W+(DOY|MO\W+DY)\W.*\b(PRECTOT|T2M)")


def is_power(source: Source) -> bool:
    return _POWER_SIGNS.search(source.head_text(4000)) is not None


def read_power(source: Source) -> Iterator[WeatherRows]:
    is_json = source.head_text(100).lstrip().startswith("{")
    rows = [] if is_json else _split_rows(source, _is_power_header)
    at = next((at for at, (_, row) in enumerate(rows) if _is_power_header(row)), None)
    names = [] if at is None else [name.upper() for name in rows[at][1]]
    if at is None or {"HR", "LAT"} & {*names}:
        raise RefusedFileError(
            "it is from NASA POWER, but not the daily CSV of a single point; download that instead"
        )
    block = "\n".join(" ".join(row) for _, row in rows[:at])
    if re.search(r"\bin UTC\b", block):
        _refuse_utc_days(source, "Download it in local solar time (LST)")
    below = [(line, row) for line, row in rows[at + 1 :] if not _is_power_header(row)]
    if not (below := _even_rows(source, below, len(names))):
        raise NoValueError
    lines = np.array([line for line, _ in below])
    column = {
        name: _numbers(source, name, [row[place] for _, row in below], lines)
        for place, name in enumerate(names)
        if name in (*_POWER_COLUMNS, "YEAR", "DOY", "MO", "DY")
    }
    whole = {name: np.nan_to_num(c).clip(0, 9999).astype(np.int64) for name, c in column.items()}
    if "DOY" in column:
        first = cells.calendar_days(whole["YEAR"], 1, 1)
        days = first + (whole["DOY"] - 1)
        days[days.astype("M8[Y]") != first.astype("M8[Y]")] = np.datetime64("NaT")
    else:
        days = cells.calendar_days(whole["YEAR"], whole["MO"], whole["DY"])
    source.refuse_each(lines[np.isnat(days)], "its date is no day of the calendar")
    if promised := re.search(r"through (\d\d)/(\d\d)/(\d{4})", block):
        last = f"{promised[3]}-{promised[1]}-{promised[2]}"
        if last not in days.astype(str):
            source.understood["cut short"] = f"the header promises days through {last}"

    def found(pattern: str, limit: float) -> float:
        match = re.search(rf"(?i){pattern}\s*(-?[\d.]+)", block)
        return _bounded(match and match[1], limit)

    place = found("latitude", 90), found("longitude", 180), found("elevation.*=", 9000)
    point = PointSeries(*place, days, lines)
    left_out = [name for name in names if name not in column]
    for name, (element, usual) in _POWER_COLUMNS.items():
        if name not in column or (element, 0) in point.values:
            continue
        stated = re.search(rf"(?m)^{name}\s.*\(([^()]*)\)\s*$", block)
        unit = stated[1] if stated else usual or "mj/m2" * (source.options.units == "physical")
        if (values := _in_our_unit(element, unit, column[name])) is None:
            left_out.append(f"{name} ({unit or 'no unit; --units physical takes it as MJ/m2'})")
        else:  # Gridded wind is stored for 10 m.
            point.values[element, 0] = values / wind_to_2m(10) if name == "WS2M" else values
    if left_out:
        source.understood["ignored columns"] = ", ".join(left_out)
    if not point.values:
        raise RefusedFileError(
            f"it has none of the columns {', '.join(_POWER_COLUMNS)} in a known unit"
        )
    source.understood["days"] = "as the service cuts them, and not at 20:00"
    return _as_weather(source, "power", [point])


def _is_power_header(row: list[str]) -> bool:
    names = {cell.upper() for cell in row}
    return names >= {"YEAR", "DOY"} or names >= {"YEAR", "MO", "DY"}


# What the two share


def _as_weather(source: Source, service: str, points: list[PointSeries]) -> Iterator[WeatherRows]:
    if source.options.station and len(points) > 1:
        raise RefusedFileError("--station is for one place, but it holds several")
    source.understood["source"] = f"{service}: gridded weather, not a gauge"
    has_values = False
    for point in points:
        name = source.options.station or point.station_id or _id_of(service, point)
        source.understood["station" if len(points) == 1 else "last station"] = name
        point.drop_lone_zero_rain()
        ok = ~np.isnan(list(point.values.values())).all(axis=0) & ~np.isnat(point.days)
        ok = source.refuse_faulty(point.lines, cells.date_faults(point.days, source.today), ok)
        station = np.zeros(ok.sum(), np.intp)
        rows = WeatherRows.blank([name], station, point.days[ok], point.lines[ok])
        for (element, _), raw in point.values.items():
            add_element(source, rows, element, raw[ok], in_tenths=False)
        has_values |= any((column != NO_VALUE).any() for column in rows.values.values())
        place = (np.array([value]) for value in (0, point.lat, point.lon, point.elevation_m))
        yield replace(checked(source, rows), positions=Positions(*place), grid_source=service)
    if not has_values:
        raise NoValueError


def _id_of(service: str, point: PointSeries) -> str:
    """Make up an id such as POWER_3805N_11440E, which no gauge's can be taken for."""
    if np.isnan(point.lat + point.lon):
        raise RefusedFileError("it does not say where it is; give the id with --station")
    lat = f"{abs(point.lat) * 100:.0f}{'N' if point.lat >= 0 else 'S'}"
    lon = f"{abs(point.lon) * 100:.0f}{'E' if point.lon >= 0 else 'W'}"
    return f"{service.upper()}_{lat}_{lon}"


def _in_our_unit(element: str, unit: str, raw: NDArray[np.float64]) -> NDArray[np.float64] | None:
    """Convert an element's values, or return None for a unit that is not understood."""
    spelt = cells.clean(unit).lower().replace("^", "").removeprefix("°").removesuffix("/day")
    quantity = ELEMENTS[element].quantity
    if spelt not in _UNITS[quantity] or not (scale := scale_of(quantity, spelt)):
        return None
    return np.where(np.isin(raw, _FILL_VALUES), np.nan, raw * scale[0] + scale[1])


def _numbers(
    source: Source, name: str, given: Sequence[Any], lines: NDArray[np.int64]
) -> NDArray[np.float64]:
    values = np.full(len(given), np.nan)
    for at, cell in enumerate(given):
        try:
            values[at] = cell if type(cell) is float else cells.number(cells.clean(cell), "decimal")
        except ValueError as error:
            source.refuse(lines[at], f"{name} {str(cell)[:40]!r} {error}")
    return values


def _bounded(given: object, limit: float) -> float:
    """Return a coordinate or a height, NaN where it is absent or impossible."""
    try:
        value = cells.number(cells.clean(given), "decimal")
    except ValueError:
        return np.nan
    return value if abs(value) <= limit and value != -999 else np.nan


def _split_rows(source: Source, is_header: Callable[[list[str]], bool]) -> list[NumberedRow]:
    """Return a text's rows without trailing empty cells, by the separator that has a header."""
    for sheet in next(sheets_of(source)):
        rows = [(line, [cells.clean(cell) for cell in row]) for line, row in sheet.rows()]
        if any(is_header(row) for _, row in rows):
            for _, row in rows:
                while row and not row[-1]:
                    row.pop()
            return rows
    return []


def _even_rows(source: Source, rows: Sequence[NumberedRow], width: int) -> list[NumberedRow]:
    for line, row in rows:
        if len(row) > width:
            source.refuse(line, f"it has {len(row)} cells, but the header has {width}")
    return [(line, (row + [""] * width)[:width]) for line, row in rows if 1 < len(row) <= width]


def _refuse_utc_days(source: Source, remedy: str) -> None:
    if source.options.time_zone != "utc":
        raise RefusedFileError(
            f"its days are not China's, and so its rain would fall on the wrong ones. {remedy}, "
            "or take them as they are with --time-zone utc"
        )
