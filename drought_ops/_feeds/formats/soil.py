"""Soil moisture: tables by hour or day, long or with a column per depth, and ISMN's files."""

import re
from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from drought_ops._feeds.files import cells
from drought_ops._feeds.files.headers import KEYS, POSITION, Header, parse_header, squeeze, synonyms
from drought_ops._feeds.files.positions import position_style, read_positions
from drought_ops._feeds.files.source import RefusedFileError, Source
from drought_ops._feeds.files.tables import Layout, RowBlock, Table
from drought_ops._feeds.files.units import quantity_of, scale_of
from drought_ops._feeds.formats.weather import is_element, times_of_day

USABLE, DOUBTFUL, FROZEN, WRONG = 0, 1, 2, 3
# The most that is believed, and the most that is possible, in percent.
MEASURES = {"vwc_pct": (70, 100), "relative_pct": (160, 300), "gravimetric_pct": (70, 150)}

_UNSAID = "water content"
_PLAIN_NAMES = (
    "土壤含水量 土壤含水率 土壤水分 土壤湿度 土壤墒情 含水量 含水率 墒情 "
    "soil_water_content water_content soil_moisture moisture swc sm"
)
_PLAIN = re.compile("|".join(map(squeeze, _PLAIN_NAMES.split())))
_NAMES = synonyms(
    {
        "vwc_pct": "SVWC vwc volumetric 土壤体积含水量 体积含水量 土壤体积含水率 体积含水率",
        "relative_pct": "SRHU rsm rsm_pct relative 土壤相对湿度 土壤相对含水量 相对含水量",
        "gravimetric_pct": "SWWC gwc gravimetric 土壤重量含水率 重量含水率 土壤重量含水量 "
        "重量含水量 质量含水量 质量含水率 土壤质量含水量 土壤质量含水率",
        _UNSAID: _PLAIN_NAMES,
    }
)
_NAMES_BESIDE_DEPTH = _NAMES | {"相对湿度": "relative_pct"}
_OTHERS = POSITION | synonyms(
    {
        "depth_cm": "Soil_Depth_BelS depth 深度 土层深度 土壤深度 土层 层次",
        "bulk_density_g_cm3": "bulk_density 土壤容重 容重",
        "dekad": "旬",
        "is_frozen": "frozen 冻结 是否冻结",
    }
)
_DEPTH = re.compile(r"(?<![\d.])(\d{1,3}(?:\.\d+)?) ?(?:cm|厘米)|(?<=[a-z])_?(\d{1,3})$")
_DEKADS = synonyms({"8": "1 上 上旬", "18": "2 中 中旬", "28": "3 下 下旬"})
_YES_OR_NO = synonyms({"yes": "1 true y 是 冻结", "no": "0 false n 否"})
_FILLS = (999.9, 9999, 9999.9, -99, -99.99)
_WHOLE_DAY = (1 << 24) - 1
_KEY = ["station_id", "date", "depth_cm"]
_LAYER_CM = 10
_MOMENT = ["station_id", "date", "hours", "minute"]


def _field_of(header: Header) -> str | None:
    if header.text.upper().startswith(("Q_", "QC_", "QC.")):
        flagged = _field_of(parse_header(re.sub(r"^\w\w?[_.]", "", header.text)))
        return flagged and f"flag:{flagged}"
    if known := _OTHERS.get(header.name) or KEYS.get(header.name):
        return known
    # A header that was mapped no longer has its depth in its text.
    for text in (header.text.lower(), header.name):
        if depth := _DEPTH.search(text):
            rest = re.sub(r"[\d.]+|cm|厘米|深度?|土层|至|平均", "", header.name)
            if measure := _NAMES_BESIDE_DEPTH.get(rest):
                return f"{measure}@{float(depth[1] or depth[2]):g}"
    return _NAMES.get(header.name)


def _respell(table: Table) -> list[Header]:
    """Name plain water content as by weight or by volume, as its unit or --element says."""
    told = _NAMES.get(squeeze(table.source.options.element or ""))
    headers = []
    for header in table.headers:
        measure = None
        if (found := _PLAIN.search(header.name)) and (_field_of(header) or "").startswith(_UNSAID):
            fitting = [name for name in MEASURES if scale_of(quantity_of(name) or "", header.unit)]
            measure = fitting[0] if len(fitting) == 1 else told
        name = header.name.replace(found[0], squeeze(measure)) if found and measure else header.name
        headers.append(header._replace(name=name))
    return headers


def _is_soil(table: Table) -> bool:
    is_long = "depth_cm" in table and table.has_any(*MEASURES, _UNSAID)
    is_dated = table.has_dates or table.has_all("year", "month", "dekad")
    # Beside weather, a column of plain water content is no reason to pass the weather over.
    is_sure = any(name.partition("@")[0] in MEASURES for name in table.columns)
    is_weather = any(is_element(header.text) for header in table.headers)
    is_wide = any("@" in name for name in table.columns)
    return is_dated and (is_sure or not is_weather) and (is_long or is_wide)


SOIL = Layout(_field_of, _is_soil, respell=_respell)


def read_soil(table: Table) -> Iterator[pd.DataFrame]:
    is_service = "soildepthbels" in table.header_names
    hourly = "hour" in table or len(times_of_day(table)) > 1
    hourly |= is_service and "date" in table and table.header("date").name == "datetime"
    style = position_style(table) if "lat" in table and "lon" in table else None
    fields = [name for name in table.columns if name.partition("@")[0] in MEASURES]
    for name in [name for name in table.columns if name.startswith(_UNSAID)]:
        if not fields:
            raise RefusedFileError(
                f"column {table.header(name).text} may be water content by weight or by volume; "
                "say which with --element gravimetric_pct or --element vwc_pct, or for a share "
                "of field capacity --element relative_pct"
            )
        del table.columns[name]
    scales: dict[str, float] = {}
    layer = partial(_layer_cm, cm_per_unit=table.scale("depth_cm")[0])
    for block in table.blocks():
        shared = {"line": block.lines, "station_id": block.station_ids()} | _times(block, hourly)
        if style:
            shared["lat"], shared["lon"] = read_positions(block, style, row=False)
        tops, depths = None, None
        if "depth_cm" in table:
            tops = block.parsed("depth_cm", lambda text: layer(text)[0], np.nan, float)
            depths = block.parsed("depth_cm", lambda text: layer(text)[1], np.nan, float)
        density = block.within("bulk_density_g_cm3", 0.5, 2.2)
        frozen = block.choices("is_frozen", _YES_OR_NO) == "yes"
        yield from _flagged_wrong(block, fields, shared, depths)
        readings = []
        for field in fields:
            measure, _, depth = field.partition("@")
            if depth or depths is not None:
                values, quality = _measure(block, field, scales)
                quality = np.where(frozen, FROZEN, quality)
                columns: dict[str, object] = {measure: values, "quality": quality}
                columns |= {"depth_cm": float(depth) if depth else depths, "density": density}
                columns["top_cm"] = _top_cm(table.header(field)) if depth else tops
                readings.append(pd.DataFrame(shared | columns)[block.ok & ~np.isnan(values)])
        layers = _single_layers(block.source, pd.concat(readings, ignore_index=True))
        yield _daily_means(block.source, layers)


def _daily_means(source: Source, readings: pd.DataFrame) -> pd.DataFrame:
    """Average readings by site, day and depth; `hours` has a bit for each hour that one covers.

    One frozen reading makes a frozen day. Doubtful ones count only on a day with no others.
    """
    others = dict.fromkeys([*MEASURES, "density", "lat", "lon", "elevation_m"], "last")
    readings = readings.reindex(columns=list({*readings, *others}))
    readings = readings.sort_values("line", kind="stable").reset_index(drop=True)
    moments = readings.groupby([*_KEY, "hours", "minute"], sort=False)
    for measure in MEASURES:
        kept = moments[measure].transform("last")
        clash = readings[measure].notna() & (readings[measure] != kept)
        reason = f"a later row gives another {measure} for the same site, time and depth"
        source.refuse_each(readings["line"][clash], reason)
    readings = moments.agg(others | {"quality": "max"}).reset_index()
    from_weight = readings["gravimetric_pct"] * readings["density"]
    readings["vwc_pct"] = readings["vwc_pct"].fillna(from_weight)
    is_usable = readings["quality"] == USABLE
    has_usable = is_usable.groupby([readings[name] for name in _KEY]).transform("any")
    ignored = has_usable & (readings["quality"] == DOUBTFUL)
    readings.loc[ignored, list(MEASURES)] = np.nan
    readings.loc[ignored, "quality"] = USABLE
    readings.loc[readings.duplicated([*_KEY, "hours"]), "hours"] = 0
    rules = others | dict.fromkeys(MEASURES, "mean") | {"quality": "max", "hours": "sum"}
    return readings.groupby(_KEY).agg(rules).reset_index()


def _flagged_wrong(
    block: RowBlock, fields: list[str], shared: Mapping[str, object], depths: object
) -> Iterator[pd.DataFrame]:
    """Yield the hours that take an earlier file's readings out. Their value is never used."""
    for field in fields:
        measure, _, depth = field.partition("@")
        is_wrong = block.numbers(f"flag:{field}", row=False) == 2
        if (is_wrong := is_wrong & block.ok).any() and (depth or depths is not None):
            own = {measure: 0.0, "quality": WRONG, "depth_cm": float(depth) if depth else depths}
            yield _daily_means(block.source, pd.DataFrame({**shared, **own})[is_wrong])


def _hours_of(utc: NDArray[np.datetime64]) -> dict[str, NDArray[np.generic]]:
    date, hour = cells.day_and_hour(utc)
    return {"date": date, "hours": 1 << hour.astype(np.int64), "minute": utc.view(np.int64) % 60}


def _times(block: RowBlock, hourly: bool) -> dict[str, NDArray[np.generic]]:
    if hourly:
        utc = block.utc_hours()
        block.check_dates(utc.astype("M8[D]"))
        return _hours_of(utc)
    if block.table.has_dates:
        date = block.dates()
    else:  # Ten-day readings are taken on the 8th, 18th and 28th.
        day = pd.Series(block.choices("dekad", _DEKADS)).fillna("0").to_numpy().astype(int)
        date = cells.calendar_days(block.whole("year"), block.whole("month"), day)
        block.refuse(np.isnat(date), "year, month and ten-day period make no day")
        block.check_dates(date)
    whole = np.full(len(block), _WHOLE_DAY)
    return {"date": date, "hours": whole, "minute": np.zeros_like(whole)}


def _layer_cm(text: str, cm_per_unit: float) -> tuple[float, float]:
    """Return the top, NaN if not given, and the bottom, by which CMA knows a layer."""
    number = r"(\d+(?:\.\d+)?)"
    text = text.lower().replace(",", ".")
    found = re.fullmatch(rf"(?:{number} ?[-~–至] ?)?{number} ?(\D*)", text)
    scale = scale_of("depth", found[3]) if found and found[3] else (cm_per_unit, 0)
    if not found or not scale or not 2 <= (depth := round(float(found[2]) * scale[0], 2)) <= 500:
        raise ValueError("is not a depth of 2 to 500 cm")
    return float(found[1] or "nan") * scale[0], depth


def _top_cm(header: Header) -> float:
    found = re.search(r"(?<![\d.])(\d+) ?(?:cm|厘米)? ?[-~–—至_ ] ?\d", header.text.lower())
    return float(found[1]) if found else np.nan


def _measure(
    block: RowBlock, field: str, scales: dict[str, float]
) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
    """Return a field in percent, and the quality of each value."""
    believed, possible = MEASURES[field.partition("@")[0]]
    values = block.numbers(field, row=False)
    if not block.source.trusts("fill"):
        values[np.isin(values, _FILLS)] = np.nan
        if field.startswith(("vwc", "grav")) and scales.get(field) != 0.1:
            values[np.isin(values, (99.9, 99.99))] = np.nan
    if field not in scales and (values > 0).any():
        scales[field] = _scale(block, field, values[values > 0], possible)
    values = values * scales.get(field, 1)
    flag = block.numbers(f"flag:{field}", row=False)
    impossible, wrong = (values < 0) | (values > possible), (flag == 2) & ~np.isnan(values)
    block.refuse(impossible, f"is outside 0 to {possible}%", field, row=False)
    block.refuse(wrong & ~impossible, "is flagged as wrong", field, row=False)
    values = np.where(impossible | wrong | np.isin(flag, (7, 8)), np.nan, values)
    flag = np.where(block.lines == block.source.doubted_line(), 1, flag)
    # No soil in a field is quite dry: a zero is a dead sensor.
    return values, np.where((flag == 1) | (values == 0) | (values > believed), DOUBTFUL, USABLE)


def _scale(block: RowBlock, field: str, positive: NDArray[np.float64], possible: float) -> float:
    header, units = block.table.header(field), block.source.options.units
    if (stated := block.table.scale(field)[0]) != 1:
        scale = stated
    elif units == "tenths":
        scale = 0.1
    elif units is None and (np.median(positive) < 1.2 or np.median(positive) > possible):
        raise RefusedFileError(
            f"column {header.text} does not look like percent; add (m3/m3) to the header of "
            "fractions, or use --units tenths or --units physical"
        )
    else:
        scale = 1.0
    block.source.understood["units"] = {100: "fractions", 1: "percent"}.get(int(scale), "tenths")
    return scale


def _single_layers(source: Source, readings: pd.DataFrame) -> pd.DataFrame:
    """Turn means from the surface, such as 0-10, 0-20 and 0-50 cm, into layers of 10 cm."""
    tops = readings.pop("top_cm")
    if source.trusts("layout") or not (tops == 0).any():
        return readings
    parts = []
    for measure in (name for name in MEASURES if name in readings):
        others = [name for name in MEASURES if name != measure]
        own = readings[readings[measure].notna()].drop(columns=others, errors="ignore")
        is_mean = tops[own.index] == 0
        # Measured layers inside a mean say more than the mean does.
        first_inside = own["depth_cm"][~is_mean].min()
        means = own[is_mean & ~(own["depth_cm"] >= first_inside)]
        if len(means) < is_mean.sum():
            source.understood["soil layers"] = "means over layers that are given too are left out"
        if means["depth_cm"].nunique() > 1:
            means = _layers_of_means(source, means, measure)
        parts += [own[~is_mean], means]
    return pd.concat(parts, ignore_index=True)


def _layers_of_means(source: Source, means: pd.DataFrame, measure: str) -> pd.DataFrame:
    source.understood["soil layers"] = (
        "worked out from the means below the surface (--trust layout takes each for one layer)"
    )
    means = means.drop_duplicates([*_MOMENT, "depth_cm"], keep="last").sort_values("depth_cm")
    means = means.assign(held=means[measure] * means["depth_cm"])
    above = means.groupby(_MOMENT)[["depth_cm", "held"]].shift(fill_value=0)
    thickness = means["depth_cm"] - above["depth_cm"]
    means[measure] = ((means.pop("held") - above["held"]) / thickness).round(4)
    is_possible = means[measure].between(0, MEASURES[measure][1])
    reason = f"its means from the surface leave an impossible {measure} for a layer"
    source.refuse_each(means["line"][~is_possible], reason)
    counts = np.maximum(thickness // _LAYER_CM, 1).astype(int) * is_possible
    layers = means.loc[means.index.repeat(counts)]
    steps_up = layers.groupby(level=0).cumcount().to_numpy()
    return layers.assign(depth_cm=layers["depth_cm"].to_numpy() - _LAYER_CM * steps_up)


# Files of the International Soil Moisture Network, with a header or in the CEOP layout

_TIME = r"\d{4}/\d\d/\d\d\s+\d\d:\d\d"
_NUMBER = r"-?\d+(?:\.\d+)?"
_SITE = rf"\S+\s+(\S+)\s+(\S+)\s+({_NUMBER})\s+({_NUMBER})\s+({_NUMBER})\s+{_NUMBER}\s+({_NUMBER})"
_VALUE = rf"({_NUMBER}|(?i:nan))(?:\s+(\S+).*)?"
_HEADER = re.compile(rf"{_SITE}(?:\s.*)?")
_ROW = re.compile(rf"({_TIME})\s+{_VALUE}")
_CEOP_ROW = re.compile(rf"({_TIME})\s+{_TIME}\s+{_SITE}\s+{_VALUE}")
_VARIABLE = re.compile(r"_([a-z]+)_-?\d+\.\d+_-?\d+\.\d+_")
_NUMBERS = ["lat", "lon", "elevation_m", "depth_m", "value"]
_COLUMNS = ["line", "time", "network", "station", *_NUMBERS, "flag"]


def is_ismn(source: Source) -> bool:
    lines = [line.strip() for line in source.head_text(4000).splitlines() if line.strip()]
    if any(_CEOP_ROW.fullmatch(line) for line in lines[:3]):
        return True
    return bool(lines and _HEADER.fullmatch(lines[0]) and any(map(_ROW.fullmatch, lines[1:4])))


def read_ismn(source: Source) -> Iterator[pd.DataFrame]:
    # A download holds temperature and rain in the same layout; only the name tells them apart.
    if (variable := _VARIABLE.search(source.name.rpartition("/")[2])) and variable[1] != "sm":
        raise RefusedFileError(f"it holds ISMN's variable {variable[1]}, not soil moisture (sm)")
    source.understood["units"] = "m3/m3"
    site: tuple[str, ...] | None = None
    for first, lines in source.line_blocks():
        found = []
        for number, line in enumerate(map(str.strip, lines), first):
            if site and (row := _ROW.fullmatch(line)):
                found.append((number, row[1], *site, row[2], row[3]))
            elif row := _CEOP_ROW.fullmatch(line):
                found.append((number, *row.groups()))
            elif not line[:1].isdigit() and (header := _HEADER.fullmatch(line)):
                site = header.groups()
            elif line:
                source.refuse(number, "it is not a line of an ISMN file")
        if found:
            readings = _ismn_readings(source, pd.DataFrame(found, columns=_COLUMNS))
            yield _daily_means(source, readings)


def _ismn_readings(source: Source, found: pd.DataFrame) -> pd.DataFrame:
    found = found.astype(dict.fromkeys(_NUMBERS, float))
    flag = found["flag"].fillna("U")
    times = found["time"].str.replace(r"\s+", " ", regex=True)
    utc = pd.to_datetime(times, format="%Y/%m/%d %H:%M", errors="coerce").to_numpy("M8[m]")
    is_given = found["value"].notna() & (found["value"] > -99) & (flag != "M")
    faults = [
        (np.isnat(utc), "the time is not in the calendar"),
        *cells.date_faults(utc.astype("M8[D]"), source.today),
        ((found["lat"].abs() > 90) | (found["lon"].abs() > 180), "the position is impossible"),
        (~found["depth_m"].between(0, 10), "the depth is outside 0 to 10 m"),
        (~found["value"].between(0, 1), "the value is outside 0 to 1 m3/m3"),
        (flag.str.contains("C0"), "ISMN flags the value as out of range"),
    ]
    ok = source.refuse_faulty(found["line"].to_numpy(), faults, among=is_given.to_numpy())
    name = (found["network"] + "-" + found["station"]).str.upper()
    doubtful = np.where(flag.str.contains("D"), DOUBTFUL, USABLE)
    readings = found[["line", "lat", "lon"]].assign(
        station_id=source.options.station
        or name.str.replace(r"[^A-Z0-9_-]", "_", regex=True).str[:60],
        elevation_m=found["elevation_m"].where(found["elevation_m"].between(-90, 8900)),
        depth_cm=(found["depth_m"] * 100).round(1),
        vwc_pct=found["value"] * 100,
        quality=np.where(flag.str.contains("D0[123]"), FROZEN, doubtful),
        **_hours_of(utc),
    )
    return readings[ok]
