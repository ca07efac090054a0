"""Latitudes and longitudes, in each way that they are written."""

import re
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drought_ops._feeds.files import cells
from drought_ops._feeds.files.source import RefusedFileError
from drought_ops._feeds.files.tables import RowBlock, Table
from drought_ops._feeds.files.units import TENTHS
from drought_ops._records import Positions, WeatherRows
from drought_ops.science._arrays import FloatArray

LOWEST_M, HIGHEST_M = -450, 8900
_ESTIMATED = 100_000
_SIGNS = re.compile(
    r"(\d+) ?[°度d: ] ?(\d+(?:\.\d+)?) ?['′’分m:]? ?(?:(\d+(?:\.\d+)?) ?(?:\"|′′|''|”|秒)?)?"
)
# Twenty fractions all below .60 have a chance of 1 in 27,000 as decimals, unless the stations
# are so close together that their fractions are alike.
_PROOF_FRACTIONS, _PROOF_DEGREES = 20, 6


def position_style(table: Table) -> str:
    """Decide from all the table's positions how they are written."""
    style: str | None = table.source.options.positions
    if "lat_minutes" in table or "lon_minutes" in table:
        style = "decimal"
    elif style is None:
        found: set[float] = set()
        for block in table.blocks(quietly=True):
            for name in ("lat", "lon"):
                found |= {abs(n) for text in block.distinct(name)[1] if (n := _plain(text))}
        style = _style_of(np.array(sorted(found)), table)
    table.source.understood["positions"] = style
    return style


def read_positions(
    block: RowBlock, style: str, *, row: bool = True
) -> tuple[FloatArray, FloatArray]:
    """Return latitude and longitude in degrees. Without `row`, a bad one costs only itself."""
    lat, lon = (
        block.parsed(name, partial(_degrees, style=style, name=name), np.nan, float, row=row)
        for name in ("lat", "lon")
    )
    lat, lon = _with_minutes(block, "lat", lat, row), _with_minutes(block, "lon", lon, row)
    nowhere = (lat == 0) & (lon == 0)
    block.refuse(nowhere, "the position is 0, 0", row=row)
    return np.where(nowhere, np.nan, lat), lon


def positions_in(block: RowBlock, style: str, rows: WeatherRows, in_tenths: bool) -> Positions:
    """Return where the stations of a block of weather stood."""
    lat, lon = (column[block.ok] for column in read_positions(block, style, row=False))
    height = block.numbers("elevation_m", row=False)[block.ok]
    is_metres = block.table.unit("elevation_m") or "elevationm" in block.table.header_names
    scale = block.table.scale("elevation_m")
    may_be_coded = in_tenths and style == "ddmm" and not is_metres
    if scale == TENTHS or (may_be_coded and not (height % 1 > 0).any()):
        height = from_decimetres(height)
    elif scale[0] != 1:
        height = np.round(height * scale[0], 2)
    height = np.where((height >= LOWEST_M) & (height <= HIGHEST_M), height, np.nan)
    return stays(rows.station, rows.date, lat, lon, height)[1]


def from_ddmm(coded: NDArray[Any], limit: float) -> FloatArray:
    """Return degrees, NaN where the minutes or the size are impossible."""
    whole, minutes = np.divmod(np.abs(coded), 100)
    degrees = np.round(np.sign(coded) * (whole + minutes / 60), 6)
    return np.where((minutes < 60) & (np.abs(degrees) <= limit), degrees, np.nan)


def from_decimetres(coded: NDArray[Any]) -> FloatArray:
    """Return metres from V3.0's heights, to which 100000 is added if they are estimated."""
    metres = np.where(coded >= _ESTIMATED - 5000, coded - _ESTIMATED, coded) / 10
    known = (metres >= LOWEST_M) & (metres <= HIGHEST_M) & (coded != cells.MISSING_CODES[0])
    return np.where(known, metres, np.nan)


def stays(
    station: NDArray[np.intp],
    date: NDArray[np.datetime64],
    lat: NDArray[Any],
    lon: NDArray[Any],
    height: NDArray[Any],
) -> tuple[NDArray[np.intp], Positions]:
    """Return the first row of each run at one place within one year, and the runs."""
    if not len(date):
        return station[:0], Positions(station, lat, lon, height, date, date)
    moved = station[1:] != station[:-1]
    for column in (lat, lon, height):
        moved |= (column[1:] != column[:-1]) & (column[1:] == column[1:])
        moved |= (column[1:] == column[1:]) != (column[:-1] == column[:-1])
    if date.min().astype("M8[Y]") != date.max().astype("M8[Y]"):
        years = date.astype("M8[Y]")
        moved |= years[1:] != years[:-1]
    starts = np.flatnonzero(np.r_[True, moved])
    first, last = np.minimum.reduceat(date, starts), np.maximum.reduceat(date, starts)
    return starts, Positions(station[starts], lat[starts], lon[starts], height[starts], first, last)


def _with_minutes(block: RowBlock, name: str, degrees: FloatArray, row: bool) -> FloatArray:
    """Add the minutes and seconds that stand in columns of their own."""
    if f"{name}_minutes" not in block.table:
        return degrees
    minutes = block.numbers(f"{name}_minutes", row=row)
    seconds = np.nan_to_num(block.numbers(f"{name}_seconds", row=row))
    bad = (degrees % 1 > 0) | (np.fmin(minutes, seconds) < 0) | (np.fmax(minutes, seconds) >= 60)
    block.refuse(bad, "is not whole degrees with minutes below 60", name, row=row)
    whole = np.copysign(np.abs(degrees) + minutes / 60 + seconds / 3600, degrees)
    return np.where(bad, np.nan, whole.round(6))


def _style_of(found: FloatArray, table: Table) -> str:
    if not len(found):
        return "decimal"
    unit = table.header("lat").unit
    if re.fullmatch(r"0\.01(°|度|deg(rees?)?)", unit):
        return "hundredths"
    if re.search(r"^0\.|rad|弧度|^(k?m|千?米|分|min|秒|sec)$", unit):
        raise RefusedFileError(
            f"column {table.header('lat').text} is in {unit}, which is not read; convert it to "
            "degrees, or say how it is written with --positions"
        )
    if 360 < np.median(found) <= 36000:
        past = found[(found % 100 >= 60) & (found < 100_000)]
        # Some of any list in hundredths would pass for degrees and minutes, in the wrong place.
        if len(past) > (0.03 if len(past) > 1 else 0.1) * len(found):
            raise RefusedFileError(
                f"a position such as {past[0]:g} cannot be degrees and minutes. If it means "
                f"{past[0] / 100:g} degrees, use --positions hundredths; if it is a typing error, "
                "--positions ddmm refuses only its row"
            )
    if np.median(found) > 360:
        return "ddmmss" if np.median(found) > 36000 else "ddmm"
    found = found[found <= 360]
    hundredths = np.round(found % 1 * 100, 3)
    in_degrees = unit in ("°", "度", "deg", "degrees", "°n", "decimal")
    if "度分" in unit:
        return "degrees.minutes"
    # One mistyped row must not turn a long list of degrees and minutes into decimals.
    if ((hundredths >= 60) | (hundredths % 1 >= 0.6)).mean() > 0.03:
        return "decimal"
    is_spread = len(np.unique(found // 1)) >= _PROOF_DEGREES
    if is_spread and np.count_nonzero(hundredths) >= _PROOF_FRACTIONS:
        return "degrees.minutes"
    # The site table's own headers, and CMADaaS's, are defined as decimal degrees.
    own = [table.header(n).name for n in ("station_id", "lat", "lon") if n in table]
    is_defined = own[-2:] == ["lat", "lon"] and own[0] in ("stationid", "stationidc")
    if in_degrees or is_defined or not hundredths.any() or (hundredths % 1).any():
        return "decimal"
    raise RefusedFileError(
        f"a position such as {found[hundredths > 0][0]:g} may be decimal degrees or degrees and "
        "minutes; say which with --positions decimal or --positions degrees.minutes"
    )


def _split_sign(text: str) -> tuple[int, str]:
    text = text.lower()
    sign = -1 if re.search(r"^[-sw南西]|[sw]$", text) else 1
    return sign, re.sub(r"^([-+nsew]|[南北]纬|[东西]经) ?| ?°? ?[nsew]$|[°度]$", "", text)


def _plain(text: str) -> float | None:
    try:
        value = cells.number(_split_sign(text)[1], "decimal")
    except ValueError:
        return None
    return None if np.isnan(value) or value in cells.MISSING_CODES else value


def _degrees(text: str, style: str, name: str) -> float:
    if cells.is_blank(text) or text in map(str, cells.MISSING_CODES):
        return np.nan
    sign, digits = _split_sign(text)
    if spelled := _SIGNS.fullmatch(digits):
        whole, minutes, seconds = (float(part or 0) for part in spelled.groups())
    else:
        value = cells.number(digits, "decimal")
        if style == "ddmm" and value >= 100_000:  # The official table gives one with seconds.
            style = "ddmmss"
        if style in ("decimal", "hundredths"):
            whole, minutes, seconds = value / (1 if style == "decimal" else 100), 0, 0
        else:
            packed = round(value * {"degrees.minutes": 10000, "ddmm": 100, "ddmmss": 1}[style], 2)
            whole, minutes, seconds = packed // 10000, packed // 100 % 100, packed % 100
            if style == "ddmm" and value % 1:
                raise ValueError("is not a whole number of degrees and minutes like the others")
    if minutes >= 60 or seconds >= 60:
        raise ValueError("has 60 minutes or more")
    degrees = whole + minutes / 60 + seconds / 3600
    if not degrees <= (90 if name == "lat" else 180):
        raise ValueError("is not a latitude" if name == "lat" else "is not a longitude")
    return round(sign * degrees, 6)
