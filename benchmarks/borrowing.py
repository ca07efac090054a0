"""How closely three years of rain alone give the index of a station's own full record.

A station is loaded twice: whole, and as a young gauge beside a neighbour that lends to it. Each
lender stands on a meridian of its own, out of reach of all but the gauges that are tried on it.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.real_home import ask, load, real_home, reference_folder
from benchmarks.report import Row
from drought_ops._pipeline.monitor import Monitor
from drought_ops.science._geography import on_sphere

TRUTH_BASELINE, _NORTH_EAST_BASELINE = (2002, 2023), (1951, 1979)
_PAIRS = (("US53926", "US53927"), ("US53877", "US53878"))
_TRUTH_CUTS, _NORTH_EAST_CUT = (2010, 2016, 2022), 1977  # The first of the three years.
_BANDS_KM = (0, 75, 100, 150, 200)
_APART_DEG = 3.0
_INDICES = "SELECT station_id, date, root_zone_index, grade FROM drought.index_daily"

Trial = tuple[str, str, int]  # the station that is cut, its lender, and the first year


def rows() -> Iterator[Row]:
    with real_home(TRUTH_BASELINE) as monitor:
        yield from pairs(monitor, reference_folder() / "truth")
    with real_home(_NORTH_EAST_BASELINE) as monitor:
        yield from _by_distance(monitor, reference_folder())


def pairs(monitor: Monitor, folder: Path, cuts: Sequence[int] = _TRUTH_CUTS) -> Iterator[Row]:
    sites = pd.read_csv(folder / "uscrn_sites.csv", index_col="station_id")
    weather = pd.read_csv(folder / "uscrn_weather.csv.gz", parse_dates=["date"])
    trials = [(*two, year) for pair in _PAIRS for two in (pair, pair[::-1]) for year in cuts]
    for station, found in _scores(monitor, sites, weather, trials).groupby("station"):
        r, difference = found["r"].min(), found["difference"].max()
        yield Row(
            f"{sites['name'][station]} as three years of rain alone, the worst of {len(cuts)} cuts",
            f"r {r:.3f}, mean absolute difference {difference:.2f}, "
            f"mean difference {found['bias'].abs().max():.2f}",
            f"its neighbour's index: r {found['lender_r'].min():.3f}, "
            f"difference {found['lender_difference'].max():.2f}",
            {"r at least 0.9": r >= 0.9, "difference under 0.3": difference < 0.3},
        )


def _by_distance(monitor: Monitor, folder: Path) -> Iterator[Row]:
    """These gauges have no temperature. All get Harbin's, so only their rain differs."""
    harbin = pd.DataFrame([{"station_id": "50953", "lat": 45.75, "lon": -170.0}])
    load(monitor, [harbin, folder / "weather/CHM00050953.dly"])
    rain = pd.read_csv(folder / "weather/northeast_precip_1951_1979.csv.gz", parse_dates=["date"])
    weather = pd.DataFrame(
        {"station_id": "G" + rain["site"].astype(str), "date": rain["date"]}
        | {"precip_mm": rain["prcp20_20"] / 10}
    ).merge(ask(monitor, "SELECT date, tmax_c, tmin_c FROM drought.weather_daily"))
    days = weather.dropna().groupby(["station_id", weather["date"].dt.year]).size().unstack()
    is_long = (days >= 360).sum(axis=1).ge(20) & (days.loc[:, _NORTH_EAST_CUT:] >= 360).all(axis=1)

    table = pd.read_csv(folder / "stations/stations_decimal.csv")
    table = table.set_index("G" + table["站号"].astype(str))
    table = table[table.index.isin(days.index[is_long])]
    points = on_sphere(table["纬度"], table["经度"])
    km = np.linalg.norm(points[:, None] - points, axis=2)
    near = np.nonzero((km > 0) & (km <= _BANDS_KM[-1]))
    trials = [(table.index[i], table.index[j], _NORTH_EAST_CUT) for i, j in zip(*near, strict=True)]
    sites = pd.DataFrame(
        {"lat": 45.75, "elevation_m": 142, "cropping": "spring_maize"}, table.index
    )
    scores = _scores(monitor, sites, weather, trials)
    for least, most in pairwise(_BANDS_KM):
        band = scores[(km[near] > least) & (km[near] <= most)]
        median = band.median(numeric_only=True)
        yield Row(
            f"North-eastern gauges with a lender at {max(least, km[near].min()):.0f}-{most} km, "
            f"the median of {len(band)}",
            f"r {median['r']:.3f}, mean absolute difference {median['difference']:.2f}, "
            f"the same grade on {median['same_grade']:.0%} of days; after the first year "
            f"r {median['later_r']:.3f}, difference {median['later_difference']:.2f}",
            f"the lender's index: r {median['lender_r']:.3f}, "
            f"difference {median['lender_difference']:.2f}",
        )


def _scores(
    monitor: Monitor, sites: pd.DataFrame, weather: pd.DataFrame, trials: Sequence[Trial]
) -> pd.DataFrame:
    names = sorted({name for trial in trials for name in trial[:2]})
    lon = {name: _APART_DEG * place for place, name in enumerate(names)}
    own = dict(list(weather.groupby("station_id")))

    def placed(station_id: str, like: str, beside: str) -> dict[str, Any]:
        kept = {name: sites[name][like] for name in ("lat", "elevation_m", "cropping")}
        return kept | {"station_id": station_id, "lon": lon[beside]}

    def cut(number: int, station: str, year: int) -> pd.DataFrame:
        rain = own[station][["date", "precip_mm"]].dropna().assign(station_id=f"Y{number}")
        return rain[rain["date"].dt.year.between(year, year + 2)]

    # The whole records are computed and read first: a young copy would fill their gaps.
    load(monitor, [pd.DataFrame(placed(n, n, n) for n in names), pd.concat(own[n] for n in names)])
    whole = _indices(monitor)
    young = pd.DataFrame(placed(f"Y{i}", one, lender) for i, (one, lender, _) in enumerate(trials))
    load(monitor, [young, pd.concat(cut(i, one, year) for i, (one, _, year) in enumerate(trials))])
    borrowed, found = _indices(monitor), []
    for i, (station, lender, year) in enumerate(trials):
        ours = borrowed[f"Y{i}"].loc[: f"{year + 2}-12-31"]
        theirs, true = (whole[name].reindex(ours.index) for name in (lender, station))
        index = true["root_zone_index"]
        scores = {"station": station, "same_grade": (ours == true)["grade"][index.notna()].mean()}
        for prefix, days in (
            ("", ours),
            ("later_", ours.loc[str(year + 1) :]),
            ("lender_", theirs),
        ):
            scores[f"{prefix}r"] = index.corr(days["root_zone_index"])
            scores[f"{prefix}difference"] = (index - days["root_zone_index"]).abs().mean()
        found.append(scores | {"bias": (ours["root_zone_index"] - index).mean()})
    return pd.DataFrame(found)


def _indices(monitor: Monitor) -> dict[Any, pd.DataFrame]:
    found = ask(monitor, _INDICES + " ORDER BY date").set_index("date")
    return dict(list(found.groupby("station_id")))
