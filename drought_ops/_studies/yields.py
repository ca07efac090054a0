"""Yield against drought, in two ways.

A regression on the weekly indices by growth stage (Yang, M_PDSI, section 3.2.3), and yield
reduction against drought events, which gives local grade thresholds (Zhang et al. 2022).
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sqlalchemy import Connection

from drought_ops._errors import UsageError
from drought_ops._feeds.files.headers import squeeze
from drought_ops._feeds.formats.farming import yield_crops
from drought_ops._runtime import track
from drought_ops._settings import Settings
from drought_ops._settings.event_indices import EVENT_INDICES
from drought_ops._store.products import studies as store
from drought_ops._store.products.studies import WEEKLY_INDICES, stations_in
from drought_ops._studies.findings import Findings, each_station
from drought_ops.science import _study_statistics as statistics
from drought_ops.science._crops import SEASON_ENDS, Crop
from drought_ops.science._study_statistics import SIGNIFICANCE, correlation

TABLES = ("yield_model", "yield_term", "yield_season", "yield_correlation", "yield_threshold")

_LEAST_WEEKS_SHARE = 0.75
# The classes of the grade table: three of duration and four of severity.
_CLASSES = {"duration_days": 3, "severity": 4}
_MIN_SEASONS = 8
_MIN_DROUGHT_SEASONS = 20
_SMALLEST_CLASS = 3
_SMALLEST_CLASS_SHARE = 0.1
_LEAST_DATA_SHARE = 0.9


@dataclass(frozen=True)
class _YieldSeries:
    """The yields of one crop that are set against one station's indices."""

    station: store.StudiedStation
    crop: str
    calendar: Crop
    region: str | None
    yield_kg_ha: "pd.Series[float]"  # by year

    @property
    def label(self) -> dict[str, Any]:
        return {"station_id": self.station.station_id, "crop": self.crop}


class _StageFit(NamedTuple):
    """One index's regression: its row of yield_model, its rows of yield_term, its predictions."""

    model: dict[str, Any]
    terms: pd.DataFrame
    curve: pd.DataFrame


def study_yield(
    conn: Connection,
    settings: Settings,
    stations: pd.DataFrame,
    *,
    pairs: Mapping[str, str] | None = None,
    test_from: int | None = None,
    stages: Sequence[str] = (),
) -> Findings:
    """Fit each station's yields, and relate their losses to its drought events.

    `pairs` gives a station the yields of a region that it does not lie in.
    """
    known = [name for name in settings.stages if name not in SEASON_ENDS]
    if unknown := set(stages) - set(known):
        raise UsageError(f"--stage {min(unknown)}: the stages are {', '.join(known)}")
    found = Findings()
    fits: list[_StageFit] = []
    seasons = []
    for series in track(_paired(conn, settings, stations, pairs or {}, found), "Fitting yields"):
        years = series.yield_kg_ha.index
        weeks = store.read_crop_weeks(conn, series.station.station_id, years.min(), years.max())
        weeks = weeks[weeks["crop"] == series.crop].astype(dict.fromkeys(WEEKLY_INDICES, float))
        # The paper finds yield set from stem elongation to soft dough.
        own = series.calendar.stage_names
        decisive = [name for name in own if settings.stages[name].sets_yield] or own
        own_fits = list(_fits(series, weeks, stages or decisive, test_from, found))
        _choose([fit.model for fit in own_fits])
        fits += own_fits
        seasons.append(_season_losses(conn, series, weeks))
    if fits:
        found.add("yield_model", [fit.model for fit in fits])
        found.add("yield_term", pd.concat([fit.terms for fit in fits], ignore_index=True))
        found.summaries["curves"] = pd.concat([fit.curve for fit in fits], ignore_index=True)
        ranked = found.tables["yield_model"].sort_values(
            ["is_chosen", "rmse_kg_ha"], ascending=[False, True]
        )
        found.summaries["best"] = ranked.drop_duplicates(["station_id", "crop"]).sort_index()
    if seasons:
        _relate_losses(pd.concat(seasons, ignore_index=True), found)
    return found


def _paired(
    conn: Connection,
    settings: Settings,
    stations: pd.DataFrame,
    pairs: Mapping[str, str],
    found: Findings,
) -> list[_YieldSeries]:
    """Find the yields for each crop of each station.

    A station takes the yields it is paired with, else its own, else its smallest region's.
    """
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
    for station in each_station(stations):
        station_id = station.station_id
        sources: list[tuple[str | None, pd.DataFrame]] = [
            (region, by_region[region]) for _, region in sorted(around.get(station_id, []))
        ]
        if station_id in by_station:
            sources.insert(0, (None, by_station[station_id]))
        if station_id in pairs:
            sources.insert(0, (pairs[station_id], by_region[pairs[station_id]]))
        grown = settings.crops_of(station.cropping, station.calendar_province)
        for crop, calendar in grown.items():
            offered = (
                _YieldSeries(station, crop, calendar, source, part.set_index("year")["yield_kg_ha"])
                for source, table in sources
                for name in _yield_names(crop, calendar)
                if len(part := table[table["crop"] == name])
            )
            if series := next(offered, None):
                paired.append(series)
    used = {series.region or series.station.station_id for series in paired}
    if unused := [place for place in [*by_station, *by_region] if place not in used]:
        found.note("yields_unpaired", *unused)
    return paired


def _yield_names(key: str, crop: Crop) -> list[str]:
    """Return the names under which a crop's yields may be stored, a file's own words included."""
    return [key, *crop.spellings, *([crop.yield_name] if crop.yield_name else [])]


def _fits(
    series: _YieldSeries,
    weeks: pd.DataFrame,
    stages: Sequence[str],
    test_from: int | None,
    found: Findings,
) -> Iterator[_StageFit]:
    """Yield each weekly index's regression. With too few years, the stages are pooled."""
    station_id, weeks = series.station.station_id, weeks[weeks["stage"].isin(stages)]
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
            needed = {"fit": statistics.fit_years_needed(1), "test": statistics.MIN_TEST_YEARS}
            found.note("few_yield_years", station_id, crop=series.crop, years=len(years), **needed)
            continue
        if len(usual_weeks) < len(present):
            found.note("stages_pooled", station_id, crop=series.crop)
        fit = statistics.stage_regression(years, harvest, sums.to_numpy().T, fit_years=fit_years)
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
            "version": series.station.version,
        }
        terms = pd.DataFrame(label | {"stage": list(usual_weeks)}).assign(
            n_weeks=list(usual_weeks.values()),
            coefficient_kg_ha=fit.coefficients,
            mean_sum=[sums[stage].mean() for stage in sums],
        )
        curve = {"year": years, "observed": harvest.to_numpy(), "model": fit.predicted_kg_ha}
        yield _StageFit(model, terms, pd.DataFrame(label | curve | {"trend": fit.trend_kg_ha}))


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
    needed = statistics.fit_years_needed(stages)
    if test_from is None:
        count = max(needed, min(2 * len(years) // 3, len(years) - statistics.MIN_TEST_YEARS))
    else:
        count = int((years < test_from).sum())
    return count if needed <= count <= len(years) - statistics.MIN_TEST_YEARS else None


def _choose(models: list[dict[str, Any]]) -> None:
    """Mark the best of one series' models as chosen, if any is sound.

    On a few test years one of five indices often beats the trend by luck; hence the F-test.
    """
    for model in models:
        model["p_value"] = float(np.minimum(model["p_value"] * len(models), 1))
    if sound := [m for m in models if m["beats_trend"] and m["p_value"] < SIGNIFICANCE]:
        min(sound, key=lambda model: model["rmse_kg_ha"])["is_chosen"] = True


def _season_losses(conn: Connection, series: _YieldSeries, weeks: pd.DataFrame) -> pd.DataFrame:
    """Return each harvest's reduction, and the most severe event of its season."""
    station, index_name = series.station, series.station.season_index
    is_within_season = EVENT_INDICES[index_name].is_within_season
    found = series.yield_kg_ha.reset_index().assign(index_name=index_name)
    found["trend_kg_ha"] = statistics.moving_trend_kg_ha(found["year"], found["yield_kg_ha"])
    found["reduction_pct"] = statistics.reduction_pct(found["yield_kg_ha"], found["trend_kg_ha"])

    events = store.read_events(conn, station.station_key, index_name)
    searched = store.read_searched_days(conn, station.station_key, index_name)
    spans = weeks.groupby("year").agg(
        first=("week_start", "min"),
        last=("week_end", "max"),
        known=("m_pdsi_scaled", "count"),
        weeks=("week_end", "size"),
    )
    if is_within_season:
        has_data = searched.reindex(spans.index) >= _LEAST_DATA_SHARE * searched.max()
    else:
        has_data = spans["known"] >= _LEAST_DATA_SHARE * spans["weeks"].max()
    starts, ends = (np.array(events[name], "M8[D]") for name in ("start_date", "end_date"))
    worst = {}
    for year, span in spans[has_data & spans.index.isin(searched.index)].iterrows():
        # Such events lie within the season, whose ends whole weeks would cut off.
        margin = 7 if is_within_season else 0
        first, last = np.datetime64(span["first"]) - margin, np.datetime64(span["last"]) + margin
        days = np.maximum((np.minimum(ends, last) - np.maximum(starts, first)).astype(int) + 1, 0)
        severity = events["severity"].to_numpy(float) * days / ((ends - starts).astype(int) + 1)
        worst[year] = max([(0.0, 0), *zip(severity, days, strict=True)])
    for place, measure in enumerate(("severity", "duration_days")):
        found[measure] = [worst[year][place] if year in worst else np.nan for year in found["year"]]
    return found.assign(**series.label, region=series.region)


def _relate_losses(all_seasons: pd.DataFrame, found: Findings) -> None:
    """Correlate yield reduction with the events' duration and severity, and derive thresholds."""
    usable = all_seasons.dropna(subset=["reduction_pct", "severity"])
    # A region's yield is one observation, however many stations lie in the region.
    placed = usable.assign(place=usable["region"].fillna(usable["station_id"]))
    seasons = placed.groupby(["crop", "index_name", "place", "year"], as_index=False)
    points = seasons[["reduction_pct", *_CLASSES]].mean()
    correlations = []
    for (crop, index_name), together in points.groupby(["crop", "index_name"]):
        places = list(together.groupby("place"))
        for place, part in [(None, together), *places] if len(places) > 1 else places:
            if len(part) >= _MIN_SEASONS:
                label = {"place": place, "crop": crop, "index_name": index_name}
                correlations.append(label | _correlations(part))
    found.add("yield_correlation", correlations)
    if found.tables:
        found.add("yield_season", all_seasons)
    if correlations:
        found.summaries["points"] = points
    else:
        found.note("few_seasons", seasons=_MIN_SEASONS)
    if (all_seasons["index_name"] == "cwdi_wp").any():
        _thresholds(points[(points["index_name"] == "cwdi_wp") & (points["severity"] > 0)], found)
    else:
        found.note("no_rain_fed_maize")


def threshold_config(thresholds: pd.DataFrame) -> str:
    """Return the thresholds as lines for config.toml."""
    days, severity = (
        thresholds.loc[thresholds["measure"] == measure, "upper_break"].dropna()
        for measure in _CLASSES
    )
    return (
        "[event_rules.cwdi_wp]\n"
        f"duration_breaks_days = [{', '.join(str(int(limit)) for limit in days)}]\n"
        f"severity_breaks = [{', '.join(f'{limit:.3g}' for limit in severity)}]"
    )


def _correlations(points: pd.DataFrame) -> dict[str, Any]:
    found = correlation(points["reduction_pct"], points[list(_CLASSES)].to_numpy().T)
    return {
        "n_seasons": len(points),
        "duration_r": found.r[0],
        "duration_p_value": found.p_value[0],
        "severity_r": found.r[1],
        "severity_p_value": found.p_value[1],
    }


def _thresholds(droughts: pd.DataFrame, found: Findings) -> None:
    """Cut duration and severity into the classes that best part the yield reductions."""
    if len(droughts) < _MIN_DROUGHT_SEASONS:
        found.note("few_droughts", seasons=len(droughts), needed=_MIN_DROUGHT_SEASONS)
        return
    smallest = max(_SMALLEST_CLASS, int(_SMALLEST_CLASS_SHARE * len(droughts)))
    classes = []
    for measure, count in _CLASSES.items():
        loss = droughts["reduction_pct"]
        related = correlation(droughts[measure], loss)
        cut = statistics.optimal_segments(droughts[measure], loss, classes=count, smallest=smallest)
        # Segmentation cuts any sample, noise too.
        if cut is None or not (related.r > 0 and related.p_value < SIGNIFICANCE):
            found.note("no_thresholds", seasons=len(droughts))
            return
        if (np.diff(cut.means) <= 0).any():
            found.note("classes_out_of_order", measure=measure)
        each = zip([*cut.breaks, np.nan], cut.sizes, cut.means, strict=True)
        classes += [(measure, number, *numbers) for number, numbers in enumerate(each, 1)]
    columns = ["measure", "class", "upper_break", "n_seasons", "reduction_pct"]
    found.add("yield_threshold", pd.DataFrame(classes, columns=columns))
