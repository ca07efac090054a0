"""How good the 30-day outlook is: a hindcast of Beijing and Wuhan, and real forecasts of rain."""

from collections.abc import Iterator, Sequence
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.real_home import ask, load, real_home, reference_folder
from benchmarks.report import Row
from drought_ops._pipeline.indices.state import LAYOUT
from drought_ops._pipeline.monitor import Monitor
from drought_ops._pipeline.products.ensembles import OUTLOOK_DAYS, Baseline, Ensemble, FieldsAhead
from drought_ops._pipeline.products.outlook import grade_rows, update_outlook
from drought_ops._settings.products import OutlookSettings
from drought_ops._store.inputs.sites import read_sites
from drought_ops._store.products.outlooks import stations_on
from drought_ops.science._outlook import fit_rain_quantiles, follows_forecast, matched_rain

BASELINE = (1981, 2010)
_NAMES = {"54511": "Beijing", "57494": "Wuhan"}
_HALF_TRUST_DAYS = OutlookSettings().forecast_half_trust_days
# By the lead at which trust has halved. Long before the first day, no member takes the forecast.
_TRIALS = {
    "no forecast": 0.01,
    "a perfect forecast": _HALF_TRUST_DAYS,
    "a perfect forecast, wholly trusted": 1e6,
}
_NEAR_DAYS = 15


def rows() -> Iterator[Row]:
    days = [date(year, month, 10) for year in range(1981, 2020) for month in range(1, 13)]
    folder = reference_folder()
    yield innsbruck(folder)
    sites = pd.read_csv(folder / "stations/sites.csv", dtype={"station_id": str})
    files = [folder / f"weather/rawfile_{name}.csv" for name in _NAMES]
    with real_home(BASELINE) as monitor:
        load(monitor, [sites[sites["station_id"].isin(list(_NAMES))], *files])
        yield from scored(hindcasts(monitor, days))


def hindcasts(monitor: Monitor, days: Sequence[date]) -> pd.DataFrame:
    """Return each outlook's chance of moderate or worse, two plainer ones, and what came.

    A perfect forecast is 15 days of the observed rain and temperatures.
    """
    weather = "SELECT station_id, date, precip_mm, tmax_c, tmin_c FROM drought.weather_daily"
    ahead = pd.DataFrame(
        [(day, pd.Timestamp(day + timedelta(lead))) for day in days for lead in range(1, 16)],
        columns=["issued", "date"],
    )
    load(monitor, [ahead.merge(ask(monitor, weather))])
    update_outlook(monitor, days[-1])  # It gathers the baseline's weather.
    said = pd.DataFrame(
        [row for day in days for row in _outlooks(monitor, day)],
        columns=["station_id", "date", "trial", "lead", "p"],
    )
    grades = ask(monitor, "SELECT station_id, date, grade FROM drought.index_daily").dropna()
    is_dry = (grades.set_index(["station_id", "date"])["grade"] >= 2).astype(float).sort_index()
    valid = said["date"] + pd.to_timedelta(said["lead"], "D")
    said["no change"] = is_dry.reindex([said["station_id"], said["date"]]).to_numpy()
    said["came"] = is_dry.reindex([said["station_id"], valid]).to_numpy()
    first, last = monitor.settings.baseline
    for name, own in said.groupby("station_id"):
        usual = is_dry[name][str(first) : str(last)]
        shares = {
            day: usual[_near_in_other_years(usual.index, day)].mean()
            for day in valid[own.index].unique()
        }
        said.loc[own.index, "climatology"] = valid[own.index].map(shares)
    return said.dropna()


def scored(said: pd.DataFrame) -> Iterator[Row]:
    for (trial, lead), own in said.groupby(["trial", "lead"], sort=False):
        is_target = (trial, lead) == ("no forecast", 14)
        places = [("both", own)]
        if is_target:
            places += [(_NAMES[str(name)], one) for name, one in own.groupby("station_id")]
        for place, some in places:
            brier = ((some["p"] - some["came"]) ** 2).mean()
            skills = {plain: _skill(some, plain) for plain in ("climatology", "no change")}
            yield Row(
                f"Moderate or worse in {lead} days, with {trial}; {place}, {len(some)} outlooks",
                f"Brier score {brier:.3f}",
                "; ".join(f"skill over {plain} {text}" for plain, (_, text) in skills.items()),
                {f"beats {p}": skill > 0 for p, (skill, _) in skills.items()}
                if is_target
                else None,
            )
    own = said[(said["trial"] == "no forecast") & (said["lead"] == 14)]
    bins = own.groupby(pd.cut(own["p"], [-1, 0.1, 0.3, 0.5, 0.7, 0.9, 1]), observed=True)
    yield Row(
        "Reliability at 14 days, with no forecast: chance given, share that came (outlooks)",
        "; ".join(f"{b['p'].mean():.2f}, {b['came'].mean():.2f} ({len(b)})" for _, b in bins),
    )


def innsbruck(folder: Path) -> Row:
    """Score the chance of under 1 mm in days 5 to 8, blended as for 30 baseline years."""
    path = folder / "forecast/innsbruck_gefs_rain.csv"
    table = pd.read_csv(path, parse_dates=["date"], index_col="date")
    came_mm, said_mm = table.pop("rain").to_numpy(), table.to_numpy()
    days, member = pd.DatetimeIndex(table.index), np.arange(60)
    matched_mm = np.empty(said_mm.shape)
    for year in days.year.unique():
        own = days.year == year
        quantiles = fit_rain_quantiles(said_mm[~own, 0], came_mm[~own])
        matched_mm[own] = matched_rain(said_mm[own], quantiles)
    usual = [came_mm[_near_in_other_years(days, day)] for day in days]
    rng = np.random.default_rng(1)
    drawn_mm = np.array([rng.choice(mm, 30, replace=False)[member // 2] for mm in usual])
    follows = follows_forecast(len(member), np.array(7), _HALF_TRUST_DAYS)
    blend_mm = np.where(follows, matched_mm[:, member % said_mm.shape[1]], drawn_mm)
    plain = ((np.array([(mm < 1).mean() for mm in usual]) - (came_mm < 1)) ** 2).mean()
    raw, matched, blend = (
        1 - (((mm < 1).mean(axis=1) - (came_mm < 1)) ** 2).mean() / plain
        for mm in (said_mm, matched_mm, blend_mm)
    )
    return Row(
        f"Under 1 mm in days 5-8 at Innsbruck, {len(days):,} forecasts, each year left out",
        f"Brier skill {blend:.3f}",
        f"raw {raw:.3f}; matched, and not blended {matched:.3f}",
        {"at least 0.12": bool(blend >= 0.12)},
    )


def _outlooks(monitor: Monitor, day: date) -> Iterator[tuple[str, pd.Timestamp, str, int, float]]:
    with monitor.db.begin() as conn:
        today = sorted(stations_on(conn, day, LAYOUT))
        keys = [one.station_key for one in today]
        sites, baseline = read_sites(conn, keys), Baseline.read(conn, keys, day, OUTLOOK_DAYS)
        ahead = FieldsAhead.read(conn, monitor.settings, sites, day, today[0].first_year)
        for trial, half in _TRIALS.items():
            settings = monitor.settings.model_copy(update={"forecast_half_trust_days": half})
            found = grade_rows(today, ahead, Ensemble.read(conn, settings, sites, day, baseline))
            for one, counts in zip(today, found["members_at"].reshape(-1, 3, 5), strict=True):
                for lead, at in zip((7, 14, 30), counts, strict=True):
                    if at.any():
                        yield (
                            one.station_id,
                            pd.Timestamp(day),
                            trial,
                            lead,
                            at[2:].sum() / at.sum(),
                        )


def _near_in_other_years(days: pd.DatetimeIndex, day: pd.Timestamp) -> np.ndarray:
    apart = (days.to_numpy() - day.to_datetime64()) / np.timedelta64(1, "D")
    return np.asarray((np.abs((apart + 182.6) % 365.25 - 182.6) <= _NEAR_DAYS) & (abs(apart) > 182))


def _skill(said: pd.DataFrame, plain: str) -> tuple[float, str]:
    """Return the Brier skill, and it as text with a 90% interval from resampled years."""
    errors = said[["p", plain]].sub(said["came"], axis=0) ** 2
    own, other = errors.groupby(said["date"].dt.year).sum().to_numpy().T
    draws = np.random.default_rng(1).integers(len(own), size=(2000, len(own)))
    resampled = 1 - own[draws].sum(axis=1) / np.maximum(other[draws].sum(axis=1), 1e-9)
    (low, high), skill = np.quantile(resampled, [0.05, 0.95]), float(1 - own.sum() / other.sum())
    return skill, f"{skill:.2f} ({low:.2f} to {high:.2f})"
