"""Drought in climate-model scenarios, by SPEII-6 (He et al. 2022, section 3.3)."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sqlalchemy import Connection

from drought_ops._errors import UsageError
from drought_ops._settings import Settings
from drought_ops._settings.indices import MIN_BASELINE_YEARS
from drought_ops._store.inputs import study_inputs as store
from drought_ops._studies.findings import CropYear, Findings, blocks, crop_years, records
from drought_ops.science import _study_statistics as statistics
from drought_ops.science import spei
from drought_ops.science._arrays import FloatArray, grade_at_or_below
from drought_ops.science._published import STANDARD_BREAKS
from drought_ops.science._standardized import irrigated_balance
from drought_ops.science._study_statistics import SIGNIFICANCE, shares_pct

TABLES = ("scenario_frequency", "scenario_change", "scenario_yearly", "scenario_trend")
BASELINE = "baseline"
CLASSES = ("light", "moderate", "severe", "extreme")
WORSE = "moderate_or_worse"

_YearRange = tuple[int, int]  # The first and the last.
_HISTORICAL = "historical"
_SCALE = 6
_PERIODS = ((2021, 2040), (2041, 2060), (2061, 2080), (2081, 2100))
_LEAST_PERIOD_SHARE = 0.75
_MIN_OBSERVED_YEARS = 15


@dataclass(frozen=True)
class _ModelRun:
    """One model's scenario, after its historical run; whole years from the baseline's first."""

    model: str
    scenario: str
    series: pd.DataFrame
    years: NDArray[np.int64]
    baseline: _YearRange


def study_scenario(
    conn: Connection, settings: Settings, stations: pd.DataFrame, periods: Sequence[_YearRange] = ()
) -> Findings:
    """Count each model's droughts in future periods and in the baseline, and compare them."""
    if any(first < settings.baseline[0] or last - first < 9 for first, last in periods):
        raise UsageError("--period: give ten years or more, none before the baseline's first")
    found = Findings()
    spans = {f"{first}-{last}": (first, last) for first, last in sorted(periods or _PERIODS)}
    last_year = max(settings.baseline[1], *(last for _, last in spans.values()))
    years = np.arange(settings.baseline[0], last_year + 1)
    runs = list(_runs(store.read_scenario_series(conn), years, settings.baseline, found))
    calendars = crop_years(settings, stations)
    frequencies: list[pd.DataFrame] = []
    yearly: list[pd.DataFrame] = []
    for block in blocks(stations, "Correcting models") if runs else ():
        keys = block["station_key"].tolist()
        observed = store.read_normals(conn, keys, settings.baseline, _MIN_OBSERVED_YEARS)
        observed = observed.groupby("station_key").filter(lambda months: len(months) == 12)
        has_normals = block["station_key"].isin(observed["station_key"])
        if not has_normals.all():
            found.note("no_normals", *block.index[~has_normals], years=_MIN_OBSERVED_YEARS)
        for _, alike in block[has_normals].groupby(["cropping", "calendar_province"], dropna=False):
            calendar = calendars[alike["station_id"].iloc[0]]
            normals = observed.set_index("station_key").loc[alike["station_key"]]
            for run in runs:
                index = _speii(conn, run, alike, normals, calendar.kc)
                if (is_off := np.asarray(np.isnan(index).all(axis=(1, 2)))).any():
                    found.note("off_grid", *alike.index[is_off], model=run.model)
                frequencies += _frequencies(run, index, alike.index, calendar, spans)
                yearly += _yearly_sums(run, index, calendar)
    if frequencies:
        _summarise(pd.concat(frequencies, ignore_index=True), pd.concat(yearly), list(spans), found)
    if not found.tables:
        found.note("no_scenarios", first=settings.baseline[0], last=settings.baseline[1])
    return found


def _runs(
    series: pd.DataFrame, years: NDArray[np.int64], baseline: _YearRange, found: Findings
) -> Iterator[_ModelRun]:
    """Yield one member of each model's scenario, so that every model weighs the same."""
    months = pd.date_range(f"{baseline[0]}-01", f"{baseline[1]}-12", freq="MS").date
    futures = series[series["scenario"] != _HISTORICAL]
    for (model, scenario), own in futures.groupby(["model", "scenario"]):
        is_joined = (series["model"] == model) & series["scenario"].isin([_HISTORICAL, scenario])
        joined = series[is_joined]
        members = sorted(set(own["member"]), key=lambda member: (len(member), member))
        usable = [m for m in members if _has_baseline(joined[joined["member"] == m], months)]
        if not usable:
            found.note("run_incomplete", f"{model} {scenario}", years=MIN_BASELINE_YEARS)
            continue
        if len(members) > 1:
            found.note("one_member", f"{model} {scenario} {usable[0]}")
        # Where the two overlap, the scenario is laid over the historical run.
        chosen = joined[joined["member"] == usable[0]]
        chosen = chosen.sort_values("scenario", key=lambda s: s != _HISTORICAL, kind="stable")
        yield _ModelRun(str(model), str(scenario), chosen, years, baseline)


def _has_baseline(series: pd.DataFrame, months: NDArray[np.object_]) -> bool:
    def covered(variable: str) -> NDArray[np.bool_]:
        own = series[series["variable"] == variable]
        first, last = (own[[name]].to_numpy() for name in ("first_month", "last_month"))
        return np.asarray(((first <= months) & (months <= last)).any(axis=0))

    has_all = covered("pr") & (covered("tas") | covered("tasmax") & covered("tasmin"))
    return bool(has_all.sum() >= 12 * MIN_BASELINE_YEARS)


def _read(conn: Connection, run: _ModelRun, variable: str, keys: list[int]) -> FloatArray:
    """Return one variable of a run, by station and month."""
    joined = np.full((len(keys), 12 * len(run.years)), np.nan)
    for series in records(run.series[run.series["variable"] == variable]):
        start = 12 * (series["first_month"].year - run.years[0]) + series["first_month"].month - 1
        for key, values in store.read_scenario_values(conn, series["series_id"], keys).items():
            month = start + np.arange(len(values))
            is_kept = (month >= 0) & (month < joined.shape[1]) & np.isfinite(values)
            joined[keys.index(key), month[is_kept]] = values[is_kept]
    return joined


def _speii(
    conn: Connection, run: _ModelRun, stations: pd.DataFrame, normals: pd.DataFrame, kc: FloatArray
) -> FloatArray:
    """Return the index by station, year and month, fitted on the model's own corrected baseline."""
    keys, baseline = stations["station_key"].tolist(), run.baseline
    normal = {name: normals[name].to_numpy(float).reshape(-1, 12) for name in normals.columns}
    base = slice(0, baseline[1] - baseline[0] + 1)
    rain, mean, high, low = (_read(conn, run, v, keys) for v in ("pr", "tas", "tasmax", "tasmin"))
    # The extremes serve only if they are as complete as the mean; else the range stays as observed.
    by_mean = (np.isfinite(mean).sum(axis=1) > np.isfinite(high + low).sum(axis=1))[:, None]
    demand = statistics.temperature_demand(
        statistics.shifted_to(np.where(by_mean, mean, high), normal["tmax_c"], base),
        statistics.shifted_to(np.where(by_mean, mean, low), normal["tmin_c"], base),
    )
    balance = irrigated_balance(
        statistics.scaled_to(rain, normal["precip_mm"], base),
        statistics.scaled_to(demand, normal["pet_mm"] * kc, base),
        stations[["irrigation_degree"]].to_numpy(float),
    )
    baseline_months = np.isfinite(balance[:, : 12 * base.stop]).sum(axis=1)
    balance[baseline_months < 12 * MIN_BASELINE_YEARS] = np.nan
    index: FloatArray = spei(balance, scale=_SCALE, first_year=baseline[0], baseline=baseline)
    return index.reshape(len(keys), -1, 12)


def _frequencies(
    run: _ModelRun,
    index: FloatArray,
    ids: pd.Index,
    calendar: CropYear,
    spans: dict[str, _YearRange],
) -> Iterator[pd.DataFrame]:
    """Yield the share of months in each drought class, by season and period."""
    grades = grade_at_or_below(index, STANDARD_BREAKS)
    for season, months in calendar.months.items():
        for period, (first, last) in ({BASELINE: run.baseline} | spans).items():
            inside = grades[:, (run.years >= first) & (run.years <= last)][..., months]
            inside = inside.reshape(len(ids), -1)
            shares = shares_pct(inside, range(1, 5))
            table = pd.DataFrame(shares, columns=[f"{name}_pct" for name in CLASSES]).assign(
                station_id=ids,
                model=run.model,
                scenario=run.scenario,
                season=season,
                period=period,
                n_months=np.isfinite(inside).sum(axis=1),
            )
            enough = _LEAST_PERIOD_SHARE * (last - first + 1) * months.sum()
            if len(table := table[table["n_months"] >= (1 if period == BASELINE else enough)]):
                yield table


def _yearly_sums(run: _ModelRun, index: FloatArray, calendar: CropYear) -> Iterator[pd.DataFrame]:
    """Yield each season's index by year, summed over the stations, with their number."""
    for season, months in calendar.months.items():
        # A season across the new year belongs to the year of its harvest.
        autumn = int(np.argmin(months[::-1])) if months[0] else 0
        shifted = np.roll(index.reshape(len(index), -1), autumn, axis=1)
        shifted[:, :autumn] = np.nan
        means = shifted.reshape(index.shape)[..., np.roll(months, autumn)].mean(axis=-1)
        label = {"scenario": run.scenario, "season": season, "model": run.model, "year": run.years}
        yield pd.DataFrame(label | {"sum": np.nansum(means, 0), "n": np.isfinite(means).sum(0)})


def _summarise(
    frequency: pd.DataFrame, yearly: pd.DataFrame, periods: list[str], found: Findings
) -> None:
    """Store each period's change from the baseline, with its spread over the models."""
    wide = frequency.set_index(["scenario", "season", "model", "station_id", "period"])
    wide = wide.drop(columns="n_months").rename(columns=lambda name: name.removesuffix("_pct"))
    wide[WORSE] = wide[list(CLASSES[1:])].sum(axis=1)
    long = wide.melt(var_name="drought_class", value_name="frequency_pct", ignore_index=False)
    long = long.reset_index()
    is_base = long["period"] == BASELINE
    before = long[is_base].drop(columns="period").rename(columns={"frequency_pct": "baseline_pct"})
    changes = long[~is_base].merge(before)
    for period in periods:
        sides = before, changes[changes["period"] == period]
        every, covered = (side["model"] + " " + side["scenario"] for side in sides)
        if len(lacking := every[~every.isin(covered)].unique()):
            found.note("period_uncovered", *lacking, period=period)
    if changes.empty:
        return
    changes["change_pct"] = changes["frequency_pct"] - changes["baseline_pct"]
    group = ["scenario", "season", "period", "drought_class"]
    by_model = changes.groupby([*group, "model"], sort=False).mean(numeric_only=True)
    spread = by_model.groupby(group, sort=False).agg(
        n_models=("change_pct", "size"),
        baseline_pct=("baseline_pct", "mean"),
        frequency_pct=("frequency_pct", "mean"),
        change_pct=("change_pct", "mean"),
        change_min_pct=("change_pct", "min"),
        change_max_pct=("change_pct", "max"),
        n_models_rising=("change_pct", lambda change: (change > 0).sum()),
    )
    found.add("scenario_frequency", frequency)
    found.add("scenario_change", spread.reset_index().sort_values(group[:3], kind="stable"))
    found.summaries["map"] = (
        changes[changes["drought_class"] == WORSE]
        .groupby([*group[:3], "station_id"], as_index=False)[["change_pct"]]
        .mean()
    )
    _trends(yearly, found)


def _trends(yearly: pd.DataFrame, found: Findings) -> None:
    """Store the models' mean index by year, and its trend."""
    totals = yearly.groupby(["scenario", "season", "year", "model"]).sum()
    by_model = (totals["sum"] / totals["n"].where(totals["n"] > 0)).unstack()
    curves, trends = [], []
    for (scenario, season), models in by_model.groupby(["scenario", "season"]):
        mean, lowest, highest = models.mean(axis=1), models.min(axis=1), models.max(axis=1)
        curve = pd.DataFrame({"speii": mean, "speii_min": lowest, "speii_max": highest})
        curve = curve.assign(speii_smoothed=statistics.smoothed(mean)).dropna().reset_index()
        trend = statistics.linear_trend(mean)
        if curve.empty:
            continue
        direction = "drying" if trend.per_decade < 0 else "wetting"
        curves.append(curve)
        trends.append(
            {
                "scenario": scenario,
                "season": season,
                "first_year": curve["year"].min(),
                "last_year": curve["year"].max(),
                "speii_per_decade": trend.per_decade,
                "p_value": trend.p_value,
                "direction": direction if trend.p_value < SIGNIFICANCE else "none",
            }
        )
    found.add("scenario_yearly", pd.concat(curves, ignore_index=True))
    found.add("scenario_trend", trends)
