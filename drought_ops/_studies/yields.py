"""Yield against the weekly indices, by growth stage (Yang, M_PDSI, section 3.2.3)."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sqlalchemy import Connection

from drought_ops._errors import UsageError
from drought_ops._feeds.files.headers import squeeze
from drought_ops._feeds.formats.farming import yield_crops
from drought_ops._runtime import track
from drought_ops._settings import Settings
from drought_ops._store.products import yields as store
from drought_ops._store.products.studies import WEEKLY_INDICES, stations_in
from drought_ops._studies import yield_losses
from drought_ops._studies.findings import Findings, records
from drought_ops.science import _yields
from drought_ops.science._crops import SEASON_ENDS, Crop
from drought_ops.science._skill import SIGNIFICANCE

TABLES = ("yield_model", "yield_term", "yield_season", "yield_correlation", "yield_threshold")

_LEAST_WEEKS_SHARE = 0.75


@dataclass(frozen=True)
class _Series:
    station: dict[str, Any]
    crop: str
    calendar: Crop
    region: str | None
    yield_kg_ha: "pd.Series[float]"  # by year

    @property
    def label(self) -> dict[str, Any]:
        return {"station_id": self.station["station_id"], "crop": self.crop}


def study_yield(
    conn: Connection,
    settings: Settings,
    stations: pd.DataFrame,
    *,
    pairs: Mapping[str, str] | None = None,
    test_from: int | None = None,
    stages: Sequence[str] = (),
) -> Findings:
    """`pairs` gives a station the yields of a region that it does not lie in."""
    known = [name for name in settings.stages if name not in SEASON_ENDS]
    if unknown := set(stages) - set(known):
        raise UsageError(f"--stage {min(unknown)}: the stages are {', '.join(known)}")
    found = Findings()
    models: list[dict[str, Any]] = []
    terms: list[dict[str, Any]] = []
    curves, seasons = [], []
    for series in track(_paired(conn, settings, stations, pairs or {}, found), "Fitting yields"):
        years = series.yield_kg_ha.index
        weeks = store.read_crop_weeks(conn, series.label["station_id"], years.min(), years.max())
        weeks = weeks[weeks["crop"] == series.crop].astype(dict.fromkeys(WEEKLY_INDICES, float))
        # The paper finds yield set from stem elongation to soft dough.
        own = series.calendar.stage_names
        decisive = [name for name in own if settings.stages[name].sets_yield] or own
        fits = list(_fits(series, weeks, stages or decisive, test_from, found))
        _choose([model for model, _, _ in fits])
        for model, own_terms, curve in fits:
            models.append(model)
            terms += own_terms
            curves.append(curve)
        losses = yield_losses.seasons(conn, series.station, series.yield_kg_ha, weeks)
        seasons.append(losses.assign(**series.label, region=series.region))
    found.add("yield_model", models)
    found.add("yield_term", terms)
    if curves:
        found.summaries["curves"] = pd.concat(curves, ignore_index=True)
        ranked = found.tables["yield_model"].sort_values(
            ["is_chosen", "rmse_kg_ha"], ascending=[False, True]
        )
        found.summaries["best"] = ranked.drop_duplicates(["station_id", "crop"]).sort_index()
    if seasons:
        yield_losses.relate(pd.concat(seasons, ignore_index=True), found)
    return found


def _paired(
    conn: Connection,
    settings: Settings,
    stations: pd.DataFrame,
    pairs: Mapping[str, str],
    found: Findings,
) -> list[_Series]:
    """A station takes the yields it is paired with, else its own, else its smallest region's."""
    yields = store.read_yields(conn)
    if yields.empty:
        found.note("no_yields")
        return []
    # Yields that were loaded before their crop was declared are stored as the file named it.
    keys = yield_crops(settings)
    yields["crop"] = [keys.get(squeeze(name), name) for name in yields["crop"]]
    yields = yields.drop_duplicates(["region", "station_id", "crop", "year"], keep="last")
    modelled = {name for item in settings.crops.items() for name in _yield_names(*item)}
    if others := sorted(set(yields["crop"]) - modelled):
        found.note("crops_unknown", *others)
    by_region = {str(name): part for name, part in yields.groupby("region")}
    by_station = {str(name): part for name, part in yields.groupby("station_id")}
    for station_id, region in pairs.items():
        if station_id not in stations.index:
            raise UsageError(f"--pair: {station_id} is not a station with indices")
        if region not in by_region:
            known = ", ".join(list(by_region)[:20]) or "none"
            raise UsageError(f"--pair: no yields are of {region}; the regions loaded are {known}")
    around: dict[str, list[tuple[float, str]]] = {}
    for region in by_region:
        for station_id, area_km2 in stations_in(conn, region).items():
            around.setdefault(station_id, []).append((area_km2, region))

    paired = []
    for station in records(stations):
        station_id = station["station_id"]
        sources: list[tuple[str | None, pd.DataFrame]] = [
            (region, by_region[region]) for _, region in sorted(around.get(station_id, []))
        ]
        if station_id in by_station:
            sources.insert(0, (None, by_station[station_id]))
        if station_id in pairs:
            sources.insert(0, (pairs[station_id], by_region[pairs[station_id]]))
        grown = settings.crops_of(station["cropping"], station["calendar_province"])
        for crop, calendar in grown.items():
            offered = (
                _Series(station, crop, calendar, source, part.set_index("year")["yield_kg_ha"])
                for source, table in sources
                for name in _yield_names(crop, calendar)
                if len(part := table[table["crop"] == name])
            )
            if series := next(offered, None):
                paired.append(series)
    used = {series.region or series.label["station_id"] for series in paired}
    if unused := [place for place in [*by_station, *by_region] if place not in used]:
        found.note("yields_unpaired", *unused)
    return paired


def _yield_names(key: str, crop: Crop) -> list[str]:
    """Yields loaded before their crop was declared are stored under the file's own word for it."""
    return [key, *crop.spellings, *([crop.yield_name] if crop.yield_name else [])]


def _fits(
    series: _Series,
    weeks: pd.DataFrame,
    stages: Sequence[str],
    test_from: int | None,
    found: Findings,
) -> Iterator[tuple[dict[str, Any], list[dict[str, Any]], pd.DataFrame]]:
    """Yield each index's row of yield_model, its rows of yield_term, and its predictions."""
    weeks = weeks[weeks["stage"].isin(stages)]
    present = [stage for stage in series.calendar.stage_names if stage in set(weeks["stage"])]
    layouts = (weeks, weeks.assign(stage="+".join(present)))
    for index_name in WEEKLY_INDICES:
        for layout in layouts:
            sums, usual_weeks = _stage_sums(layout, index_name)
            harvest = series.yield_kg_ha[series.yield_kg_ha.index.isin(sums.index)]
            years, sums = harvest.index.to_numpy(), sums.loc[harvest.index]
            if fit_years := _fit_years(years, len(usual_weeks), test_from):
                break
        else:
            needed = {"fit": _yields.fit_years_needed(1), "test": _yields.MIN_TEST_YEARS}
            station_id = series.label["station_id"]
            found.note("few_yield_years", station_id, crop=series.crop, years=len(years), **needed)
            continue
        if len(usual_weeks) < len(present):
            found.note("stages_pooled", series.label["station_id"], crop=series.crop)
        fit = _yields.stage_regression(years, harvest, sums.to_numpy().T, fit_years=fit_years)
        label = series.label | {"index_name": index_name}
        model = label | {
            "region": series.region,
            "first_year": years[0],
            "test_from": years[fit_years],
            "last_year": years[-1],
            "n_fit": fit_years,
            "n_test": fit.test.n,
            "rmse_kg_ha": fit.test.rmse,
            "nse": fit.test.nse,
            "trend_rmse_kg_ha": fit.trend_test.rmse,
            "trend_nse": fit.trend_test.nse,
            "p_value": fit.p_value,
            "beats_trend": fit.test.rmse < fit.trend_test.rmse - 1e-6,
            "is_chosen": False,
            "level_kg_ha": fit.level_kg_ha,
            "trend_kg_ha_per_year": fit.slope_kg_ha,
            "version": series.station["version"],
        }
        terms = [
            label
            | {
                "stage": stage,
                "n_weeks": usual_weeks[stage],
                "coefficient_kg_ha": coefficient,
                "mean_sum": sums[stage].mean(),
            }
            for stage, coefficient in zip(sums.columns, fit.coefficients, strict=True)
        ]
        curve = {"year": years, "observed": harvest.to_numpy(), "model": fit.predicted_kg_ha}
        yield model, terms, pd.DataFrame(label | curve | {"trend": fit.trend_kg_ha})


def _stage_sums(weeks: pd.DataFrame, index_name: str) -> tuple[pd.DataFrame, dict[str, int]]:
    """Return the years with every stage's sum. A week without data counts as its stage's mean."""
    in_order = weeks.sort_values("week_start")
    by_stage = in_order.groupby(["year", "stage"], sort=False)[index_name]
    usual = by_stage.size().groupby("stage", sort=False).median().round().astype(int)
    if usual.empty:
        return pd.DataFrame(), {}
    means, counts = (
        part.unstack().reindex(columns=usual.index) for part in (by_stage.mean(), by_stage.count())
    )
    sums = (means * usual).where(counts >= np.floor(_LEAST_WEEKS_SHARE * usual))
    return sums.dropna(), {str(stage): int(count) for stage, count in usual.items()}


def _fit_years(years: Any, stages: int, test_from: int | None) -> int | None:
    """Return how many of the years to fit: two thirds, or what the terms need if that is more."""
    needed = _yields.fit_years_needed(stages)
    if test_from is None:
        count = max(needed, min(2 * len(years) // 3, len(years) - _yields.MIN_TEST_YEARS))
    else:
        count = int((years < test_from).sum())
    return count if needed <= count <= len(years) - _yields.MIN_TEST_YEARS else None


def _choose(models: list[dict[str, Any]]) -> None:
    """On a few test years one of five indices often beats the trend by luck; hence the F-test."""
    for model in models:
        model["p_value"] = float(np.minimum(model["p_value"] * len(models), 1))
    if sound := [m for m in models if m["beats_trend"] and m["p_value"] < SIGNIFICANCE]:
        min(sound, key=lambda model: model["rmse_kg_ha"])["is_chosen"] = True
