"""The indices against measured soil moisture and recorded droughts (both Yang papers)."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sqlalchemy import Connection

from drought_ops._settings import Settings
from drought_ops._store.indices.fits import read_parameters
from drought_ops._store.products import studies as store
from drought_ops._studies.findings import Findings, blocks, each_station
from drought_ops.science import _rarity as scores
from drought_ops.science import _study_statistics as statistics
from drought_ops.science._arrays import classify, grade_at_or_below
from drought_ops.science._calendar import Window
from drought_ops.science._published import STANDARD_BREAKS

TABLES = (
    "skill_soil_water",
    "skill_rsm",
    "skill_class",
    "skill_normality",
    "skill_palmer_class",
    "skill_rsm_class",
    "skill_record",
    "skill_agreement",
)
MODELS = {"with_irrigation": "soil_water_mm", "without_irrigation": "rainfed_soil_water_mm"}
DEFICITS = ("cwdi_wp", "cwdi_pct")

_MIN_SOIL_WEEKS = 8
_MIN_RSM_WEEKS = 20
_MIN_RECORDS = 5
_MIN_CLASS_YEARS = 10
_SHALLOW_CM = 50
_NEAR_WEEK_END = pd.Timedelta(days=3)
_CLASSES = range(-4, 5)


def study_skill(conn: Connection, settings: Settings, stations: pd.DataFrame) -> Findings:
    """Score each index against soil readings and recorded droughts, and count its classes."""
    found = Findings()
    parts: dict[str, list[dict[str, Any]]] = defaultdict(list)
    palmer, rsm_classes = store.read_palmer_classes(conn), store.read_rsm_classes(conn)
    palmer_breaks = tuple(palmer[palmer["grade"] > 0].sort_values("grade")["class"])
    example = pd.DataFrame()
    for block in blocks(stations, "Comparing indices"):
        keys = block["station_key"].tolist()
        readers = store.read_weekly, store.read_monthly, store.read_soil, store.read_rsm_weeks
        daily, weekly, monthly, soil, rsm = (
            dict(iter(read(conn, keys).groupby("station_key")))
            for read in (_uncorrected_index, *readers)
        )
        for station in each_station(block):
            key, own = station.station_key, {"station_id": station.station_id}
            if key in soil and key in weekly:
                pairs = _paired_water(soil[key], weekly[key], station.wilting_point_pct)
                parts["skill_soil_water"] += [own | row for row in _water_errors(pairs)]
                pairs = pairs.assign(**own, is_irrigated=not station.is_rain_fed)
                example = max(example, pairs, key=_worth_showing)
            if key in rsm:
                weeks = rsm[key].join(_by_week(daily[key]), on="week")
                parts["skill_rsm"] += [own | row for row in _against_rsm(weeks)]
                if len(rsm[key]) >= _MIN_RSM_WEEKS:
                    scale = rsm_classes[rsm_classes["soil_texture"] == station.soil_texture]
                    shares = _frequencies(rsm[key]["rsm_pct"], scale["class"], scale["limit_pct"])
                    parts["skill_rsm_class"] += [own | row for row in shares]
            for frames, names, breaks, per_year in (
                (daily, ["root_zone_index"], STANDARD_BREAKS, 365),
                (weekly, store.WEEKLY_INDICES, palmer_breaks, 52),
                (monthly, store.MONTHLY_INDICES, STANDARD_BREAKS, 12),
            ):
                for name in names if key in frames else ():
                    values = frames[key][name]
                    for table, row in _distribution(values, breaks, per_year, palmer["class"]):
                        parts[table].append(own | row)
    for name, part in parts.items():
        found.add(name, part)
    if _worth_showing(example)[0]:
        found.summaries["soil_example"] = example
    _summarise(found, stations)
    _name_classes(found, palmer.set_index("class")[f"name_{settings.language}"])
    _against_records(conn, settings, found, palmer_breaks)
    return found


def _uncorrected_index(conn: Connection, keys: Sequence[int]) -> pd.DataFrame:
    """Return each day's `root_zone_index`, less what soil readings did to it.

    An index that has absorbed readings cannot be scored against them. Its two parts are stored
    as they were before the correction, so it is scored again from those.
    """
    days = store.read_root_zone(conn, keys)
    for _, own in days[days["is_corrected"] > 0].groupby("station_key"):
        shapes = dict.fromkeys(("dry_both", "wet_both"), scores.SHAPE)
        fit, _ = read_parameters(conn, [int(own["station_key"].iloc[0])], shapes)
        span = Window(own["date"].min().date(), own["date"].max().date())
        slot = span.slot[span.place(own["date"].to_numpy().astype("M8[D]"))]
        parts = own["parts"].to_numpy(float)[None]
        dry, wet = (scores.score(parts, fit[name], slot)[0] for name in shapes)
        found = np.where((own["is_irrigated"] > 0) & ~np.isnan(wet), wet, dry)
        days.loc[own.index, "root_zone_index"] = found.astype(np.float32)
    return days[["station_key", "date", "root_zone_index", "has_reading"]]


def _by_week(days: pd.DataFrame) -> "pd.Series[float]":
    """Average one station's index over the days with a reading, as `read_rsm_weeks` does."""
    read = days[days["has_reading"] > 0]
    week = 52 * read["date"].dt.year + ((read["date"].dt.day_of_year - 1) // 7).clip(upper=51)
    return read["root_zone_index"].groupby(week).mean()


def _worth_showing(pairs: pd.DataFrame) -> tuple[bool, bool, int]:
    """Rank a station as the report's example: enough weeks, then irrigated, then the most weeks."""
    enough = len(pairs) >= _MIN_SOIL_WEEKS
    return enough, enough and bool(pairs["is_irrigated"].any()), len(pairs)


def _paired_water(soil: pd.DataFrame, weeks: pd.DataFrame, wilting_pct: float) -> pd.DataFrame:
    """Return the weeks that have a reading near their end, with the nearest one."""
    layers = soil.pivot(index="date", columns="depth_cm", values="vwc_pct")
    measured = pd.DataFrame(
        {
            "date": layers.index,
            "measured_mm": statistics.profile_water_mm(layers.columns, layers, wilting_pct),
            "depth_cm": (layers.notna().to_numpy() * layers.columns.to_numpy()).max(axis=1),
        }
    )
    modelled = weeks[["date", *MODELS.values()]]
    return pd.merge_asof(
        modelled, measured, on="date", direction="nearest", tolerance=_NEAR_WEEK_END
    ).dropna()


def _water_errors(pairs: pd.DataFrame) -> Iterator[dict[str, Any]]:
    """Yield the rows of skill_soil_water: all years together, then each year."""
    for year, weeks in [(None, pairs), *pairs.groupby(pairs["date"].dt.year)]:
        if len(weeks) < _MIN_SOIL_WEEKS:
            continue
        for model, column in MODELS.items():
            errors = statistics.errors(weeks["measured_mm"], weeks[column])
            yield {
                "year": year,
                "model": model,
                "depth_cm": weeks["depth_cm"].median(),
                "n_weeks": errors.n,
                "bias_mm": errors.bias,
                "rmse_mm": errors.rmse,
                "nse": errors.nse,
                "r": float(statistics.correlation(weeks["measured_mm"], weeks[column]).r),
            }


def _against_rsm(weeks: pd.DataFrame) -> Iterator[dict[str, Any]]:
    """Yield each index's correlation with relative soil moisture."""
    names = ["root_zone_index", *store.WEEKLY_INDICES, *store.DAILY_INDICES, *store.MONTHLY_INDICES]
    even = weeks.set_index("week").reindex(range(weeks["week"].min(), weeks["week"].max() + 1))
    found = statistics.correlation(even["rsm_pct"], even[names].to_numpy().T, is_serial=True)
    for name, n, r, p_value in zip(names, found.n, found.r, found.p_value, strict=True):
        if n >= _MIN_RSM_WEEKS and np.isfinite(r):
            is_right = r < 0 if name in DEFICITS else r > 0
            yield {
                "index_name": name,
                "n_weeks": n,
                "r": r,
                "p_value": p_value,
                "is_significant": bool(is_right and p_value < statistics.SIGNIFICANCE),
            }


def _distribution(
    values: "pd.Series[float]", breaks: tuple[float, ...], per_year: int, palmer_classes: ArrayLike
) -> Iterator[tuple[str, dict[str, Any]]]:
    """Yield a long series' class frequencies and normality, as rows with their tables' names."""
    if values.count() < _MIN_CLASS_YEARS * per_year:
        return
    index = {"index_name": values.name}
    limits = (*breaks[::-1], 0, *(-limit for limit in breaks))
    for row in _frequencies(values, _CLASSES, limits):
        yield "skill_class", index | row
    if values.name in store.WEEKLY_INDICES:
        for row in _frequencies(values, palmer_classes, palmer_classes):
            yield "skill_palmer_class", index | row
    # One step more than half a year, so that the values tested walk the seasons.
    shape = statistics.normality(values, spacing=per_year // 2 + 1)
    yield "skill_normality", index | shape._asdict()


def _frequencies(
    values: ArrayLike, classes: ArrayLike, limits: ArrayLike
) -> Iterator[dict[str, Any]]:
    shares = statistics.shares_pct(classify(values, classes, limits), classes)
    for code, share in zip(np.asarray(classes).tolist(), shares, strict=True):
        yield {"class": code, "frequency_pct": share}


def _name_classes(found: Findings, names: "pd.Series[str]") -> None:
    """Set the stations' mean frequencies side by side, a row for each named class."""
    shares = {}
    if (palmer := found.tables.get("skill_palmer_class")) is not None:
        for index_name, own in palmer.groupby("index_name", sort=False):
            shares[f"{index_name}_pct"] = own.groupby("class")["frequency_pct"].mean()
    if (rsm := found.tables.get("skill_rsm_class")) is not None:
        shares["rsm_weeks_pct"] = rsm.groupby("class")["frequency_pct"].mean()
    if shares:
        found.summaries["named_classes"] = pd.DataFrame({"class_name": names} | shares)


def _summarise(found: Findings, stations: pd.DataFrame) -> None:
    """Add the summaries over all stations, and a note for each that lacks its data."""
    if (water := found.tables.get("skill_soil_water")) is None:
        found.note("no_soil_water", weeks=_MIN_SOIL_WEEKS)
    else:
        if len(shallow := water.loc[water["depth_cm"] < _SHALLOW_CM, "station_id"]):
            found.note("shallow_soil", *shallow, depth_cm=_SHALLOW_CM)
        is_rain_fed = water["station_id"].map(stations["is_rain_fed"])
        water = water.assign(farming=np.where(is_rain_fed, "rain_fed", "irrigated"))
        # At a rain-fed station the two models are one.
        water = water[~is_rain_fed | (water["model"] == "without_irrigation")]
        by_year = water.astype({"year": "Int64"}).groupby(
            ["farming", "year", "model"], dropna=False
        )
        medians = by_year[["bias_mm", "rmse_mm", "nse", "r"]].median()
        medians.insert(0, "n_stations", by_year.size())
        found.summaries["soil_water"] = medians.reset_index()
    if (rsm := found.tables.get("skill_rsm")) is None:
        found.note("no_rsm", weeks=_MIN_RSM_WEEKS)
    else:
        found.summaries["rsm"] = rsm.groupby("index_name", sort=False, as_index=False).agg(
            n_stations=("r", "size"),
            median_r=("r", "median"),
            n_significant=("is_significant", "sum"),
        )
    if (classes := found.tables.get("skill_class")) is None:
        found.note("no_classes", years=_MIN_CLASS_YEARS)
        return
    shares = classes.pivot_table("frequency_pct", "index_name", "class", sort=False)
    shape = found.tables["skill_normality"].groupby("index_name", sort=False)
    found.summaries["classes"] = pd.DataFrame(
        {
            "light_dry_pct": shares[-1],
            "light_wet_pct": shares[1],
            "severe_dry_pct": shares[-3] + shares[-4],
            "severe_wet_pct": shares[3] + shares[4],
            "skewness": shape["skewness"].median(),
            "n_stations": shape["p_value"].count(),
            "n_normal": shape["p_value"].agg(lambda p: (p >= statistics.SIGNIFICANCE).sum()),
        }
    ).reset_index()


def _against_records(
    conn: Connection, settings: Settings, found: Findings, palmer_breaks: tuple[float, ...]
) -> None:
    """Compare each recorded drought's grade with the worst that each index gave in it."""
    worst = store.read_worst_in_records(conn)
    breaks: dict[str, Any] = dict.fromkeys(store.WEEKLY_INDICES, palmer_breaks)
    breaks |= {
        name: rule.peak_breaks for name, rule in settings.event_rules.items() if rule.peak_breaks
    }
    breaks["root_zone_index"] = STANDARD_BREAKS
    grades = worst[["grade", "cwdi_wp", *breaks]].astype(float)
    for name, limits in breaks.items():
        grades[name] = grade_at_or_below(grades[name].to_numpy(), limits)
    # A region's grade is its stations' median, and the worse of two in the middle.
    by_record = grades.groupby(worst["record"]).quantile(0.5, interpolation="higher")
    given = worst.drop_duplicates("record").set_index("record")
    given = given[["station_id", "region", "start_date", "end_date", "recorded_grade"]]
    if len(unmatched := given[by_record.isna().all(axis=1).reindex(given.index)]):
        found.note("records_unmatched", *unmatched["station_id"].fillna(unmatched["region"]))
    long = by_record.rename(columns={"grade": "grade_"}).melt(
        var_name="index_name", value_name="grade", ignore_index=False
    )
    paired = given.join(long.dropna().replace({"index_name": {"grade_": "grade"}}), how="inner")
    found.add("skill_record", paired.reset_index(drop=True))
    agreements = []
    for index_name, pairs in paired.groupby("index_name", sort=False):
        if len(pairs) >= _MIN_RECORDS:
            score = statistics.grade_agreement(pairs["recorded_grade"], pairs["grade"])._asdict()
            agreements.append({"index_name": index_name, "n_records": score.pop("n")} | score)
    found.add("skill_agreement", agreements)
    if not agreements:
        found.note("no_records", records=_MIN_RECORDS)
