"""The response of NDVI to SPEI, SPEII and scPDSI, and what SPEII gains (He et al. 2022)."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from sqlalchemy import Connection

from drought_ops._settings import Settings
from drought_ops._store.products import studies as store
from drought_ops._studies.findings import CropYear, Findings, blocks, crop_years, each_station
from drought_ops.science import _study_statistics as statistics
from drought_ops.science._study_statistics import SCALES, SIGNIFICANCE

TABLES = (
    "vegetation_response",
    "vegetation_gain",
    "vegetation_gain_by_scale",
    "vegetation_gain_by_area",
)
INDICES = ("spei", "speii", "sc_pdsi")
LEVELS = ("0-20%", "20-40%", "40-60%", "60-80%", "80-100%")
_ALL = "all"
_UNKNOWN_AREA = "unknown"


def study_vegetation(conn: Connection, settings: Settings, stations: pd.DataFrame) -> Findings:
    """Correlate each station's NDVI with each index and scale, season by season."""
    found = Findings()
    calendars = crop_years(settings, stations)
    needed = {"years": statistics.MIN_NDVI_YEARS, "months": statistics.MIN_NDVI_MONTHS}
    areas = store.read_crop_areas(conn)
    area_of = dict(zip(areas["province"], areas["crop_area"], strict=True))
    responses, gains = [], []
    for block in blocks(stations, "Correlating NDVI"):
        ndvi = dict(iter(store.read_monthly_ndvi(conn, list(block.index)).groupby("station_id")))
        block = block[block.index.isin(ndvi)]
        monthly = store.read_monthly_scales(conn, block["station_key"].tolist())
        for station in each_station(block):
            station_id = station.station_id
            indices = monthly[monthly["station_key"] == station.station_key]
            calendar = calendars[station_id]
            own = list(_responses(ndvi[station_id], indices, calendar))
            if len({row["season"] for row in own}) < len(calendar.months):
                found.note("short_ndvi", station_id, **needed)
            # Rounded, so that a degree of 0.6 is in the band that starts at 60%.
            level = LEVELS[min(int(round(5 * station.irrigation_degree, 6)), 4)]
            place = {"station_id": station_id, "irrigation_level": level}
            responses += [place | row for row in own]
            area = area_of.get(station.province, _UNKNOWN_AREA)
            gains += [place | {"crop_area": area} | row for row in _gains(own)]
    if not responses:
        found.note("no_ndvi", **needed)
        return found
    table = pd.DataFrame(responses).astype({"response_months": "Int64"})
    r = pd.DataFrame(np.stack(table.pop("r_by_scale").tolist()), columns=SCALES)
    by_index = r.groupby([table["season"], table["index_name"]], sort=False)
    found.summaries["by_scale"] = by_index.median()
    found.add("vegetation_response", table)
    found.summaries["by_season"] = _summary(table, ["season", "index_name"])
    levelled = table.sort_values(["season", "irrigation_level"], kind="stable")
    found.summaries["by_level"] = _summary(levelled, ["season", "irrigation_level", "index_name"])
    names = dict(zip(areas["crop_area"], areas[f"name_{settings.language}"], strict=True))
    _add_gains(found, gains, names)
    return found


def _responses(
    ndvi: pd.DataFrame, indices: pd.DataFrame, calendar: CropYear
) -> Iterator[dict[str, Any]]:
    """Yield one station's strongest response to each index in each season."""
    greenness = ndvi.set_index(pd.DatetimeIndex(ndvi["date"]))["ndvi"]
    first, last = greenness.index.min().year, greenness.index.max().year
    # A year more at the start, for the means of scPDSI.
    months = pd.date_range(f"{first - 1}-01", f"{last}-12", freq="MS")
    anomaly = statistics.without_seasonal_cycle(greenness.reindex(months))
    even = indices.set_index("date").reindex(months)
    by_scale = {
        "spei": [even[f"spei_{scale}"] for scale in SCALES],
        "speii": [even[f"speii_{scale}"] for scale in SCALES],
        "sc_pdsi": [even["sc_pdsi"].rolling(scale).mean() for scale in SCALES],
    }
    for season, counted in calendar.months.items():
        in_season = np.where(counted[months.month - 1], anomaly, np.nan)
        for index_name, scales in by_scale.items():
            if response := statistics.ndvi_response(in_season, np.array(scales)):
                is_real = response.p_value < SIGNIFICANCE
                yield {
                    "season": season,
                    "index_name": index_name,
                    "n_months": response.n_months,
                    "r": response.r,
                    "p_value": response.p_value,
                    "response_degree": abs(response.r) if is_real else np.nan,
                    "response_months": response.scale if is_real else None,
                    "r_by_scale": response.r_by_scale,
                }


def _gains(responses: list[dict[str, Any]]) -> Iterator[dict[str, Any]]:
    """Set one station's response to SPEII against those to SPEI and scPDSI, season by season."""
    by_key = {(row["season"], row["index_name"]): row for row in responses}
    for (season, index_name), speii in by_key.items():
        if index_name != "speii" or not (spei := by_key.get((season, "spei"))):
            continue
        own, rival = speii["r_by_scale"], spei["r_by_scale"]
        palmer = by_key.get((season, "sc_pdsi"), {"r_by_scale": [np.nan]})["r_by_scale"]
        yield {
            "season": season,
            "is_responding": speii["p_value"] < SIGNIFICANCE or spei["p_value"] < SIGNIFICANCE,
            "gain": float(statistics.correlation_gain(speii["r"], spei["r"])),
            "delay_months": int(np.nanargmax(np.abs(own)) - np.nanargmax(np.abs(rival))),
            "gain_on_sc_pdsi": float(statistics.correlation_gain(own[0], palmer[0])),
            "gain_by_scale": statistics.correlation_gain(own, rival),
        }


def _summary(table: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    counted = table.assign(is_negative=table["response_degree"].notna() & (table["r"] < 0))
    return counted.groupby(by, sort=False, as_index=False).agg(
        n_stations=("r", "size"),
        n_responding=("response_degree", "count"),
        n_negative=("is_negative", "sum"),
        response_degree=("response_degree", "mean"),
        response_months=("response_months", "median"),
    )


def _add_gains(found: Findings, gains: list[dict[str, Any]], area_names: Mapping[str, str]) -> None:
    """Store each station's gains, and summarise those of the stations that respond."""
    if not gains:
        return
    table = pd.DataFrame(gains)
    by_scale = pd.DataFrame(np.stack(table.pop("gain_by_scale").tolist()), columns=SCALES)
    found.add("vegetation_gain", table)
    responding = table[table["is_responding"]]
    if responding.empty:
        return
    keys = ["season", "irrigation_level"]
    scales = responding[keys].join(by_scale).melt(keys, var_name="scale", value_name="gain")
    quartiles = _quartiles(scales.dropna(), [*keys, "scale"])
    found.add("vegetation_gain_by_scale", quartiles.reset_index())
    by_area = _by_area(responding)
    found.add("vegetation_gain_by_area", by_area)
    named = by_area.assign(crop_area=by_area["crop_area"].replace(dict(area_names)))
    is_total = (by_area[["crop_area", "irrigation_level"]] == _ALL).any(axis=1)
    found.summaries |= {"gain_totals": named[is_total], "gain_cells": named[~is_total]}


def _by_area(gains: pd.DataFrame) -> pd.DataFrame:
    """Summarise the gains by crop area and irrigation level, with totals over each."""
    for margin in ("crop_area", "irrigation_level"):
        gains = pd.concat([gains, gains.assign(**{margin: _ALL})], ignore_index=True)
    keys = ["season", "crop_area", "irrigation_level"]
    shares = gains[keys].assign(
        higher_pct=100 * (gains["gain"] > 0),
        lower_pct=100 * (gains["gain"] < 0),
        delayed_pct=100 * (gains["delay_months"] > 0),
    )
    parts = [
        _quartiles(gains, keys),
        shares.groupby(keys).mean(),
        gains.groupby(keys)[["gain_on_sc_pdsi"]].median(),
    ]
    return pd.concat(parts, axis=1).reset_index()


def _quartiles(gains: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    groups = gains.groupby(keys)["gain"]
    return pd.DataFrame(
        {
            "n_stations": groups.size(),
            "gain_q1": groups.quantile(0.25),
            "gain_median": groups.median(),
            "gain_q3": groups.quantile(0.75),
        }
    )
