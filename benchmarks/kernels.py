"""The science functions beside their peers, on the same data, by CPU time.

CPU time counts every thread, so no side gains from a second core. Where a peer can be called in
several ways, the quickest counts.
"""

import os
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.report import Row, duration
from benchmarks.sizes import Size
from drought_ops import science
from drought_ops._demo.generator import Generator
from drought_ops._demo.network import place_stations
from drought_ops.science._distributions import fit_copulas
from drought_ops.science._et0 import reference_et

_FIRST_YEAR, _LAST_YEAR = 1961, 2020
_BASELINE = (1971, 2010)
_ET0_DAYS = 14_610
_MM_PER_INCH = 25.4
_OPEN_MONTHS = 120
_EVENTS = 40
_FAMILIES = ("clayton", "frank", "gumbel")
_Work = Callable[[], Any]


def indices(size: Size) -> Iterator[Row]:
    os.environ["CLIMATE_INDICES_LOG_LEVEL"] = "ERROR"  # Logging would count against the peer.
    stations = place_stations(size.kernel_stations, "north")
    span = date(_FIRST_YEAR, 1, 1), date(_LAST_YEAR, 12, 31)
    years = list(Generator(stations).years(*span, gaps=False))
    days = pd.DatetimeIndex(np.concatenate([year.days for year in years]))
    daily = {
        name: np.hstack([year.values[name] for year in years]).astype(float)
        for name in ("precip_mm", "tmax_c", "tmin_c", "rh_pct", "wind_ms", "sunshine_h")
    }
    month_starts = np.flatnonzero(days.day == 1)
    precip_mm = np.add.reduceat(daily.pop("precip_mm"), month_starts, axis=1)
    pet_mm = np.add.reduceat(_our_et0(stations, days, daily), month_starts, axis=1)
    recent = {name: np.ascontiguousarray(value[:, -_ET0_DAYS:]) for name, value in daily.items()}
    yield _et0(size, stations, days[-_ET0_DAYS:], recent)
    yield _spei(size, precip_mm, pet_mm)
    yield from _palmer(size, precip_mm, pet_mm)


def copulas(size: Size) -> Iterator[Row]:
    import pyvinecopulib as vine

    shared, *own = np.random.default_rng(0).standard_normal((3, size.kernel_stations, _EVENTS))
    durations, severities = (np.exp(shared + 0.35 * noise) for noise in own)
    # The peer is handed ranks; ours works them out on the clock.
    ranks = [
        vine.to_pseudo_obs(np.column_stack(p)) for p in zip(durations, severities, strict=True)
    ]
    families = [getattr(vine.families, name) for name in _FAMILIES]
    controls = vine.FitControlsBicop(parametric_method="mle", num_threads=1)

    def ours() -> list[list[float]]:
        pairs = zip(durations, severities, strict=True)
        return [[fit.log_likelihood for fit in fit_copulas(*p, _FAMILIES)] for p in pairs]

    def fitted(family: Any, sample: Any) -> float:
        copula = vine.Bicop(family=family)
        copula.fit(sample, controls)
        return float(copula.loglik())

    def peer() -> list[list[float]]:
        return [[fitted(family, sample) for family in families] for sample in ranks]

    # The peer searches only near the parameter that tau implies, so ours may be the higher.
    work = f"Clayton, Frank and Gumbel on {_EVENTS} events"
    yield _race(size, work, "pyvinecopulib", ours, [peer], 1e-3, lambda a, b: (b - a).clip(0))


def _our_et0(stations: pd.DataFrame, days: pd.DatetimeIndex, daily: dict[str, Any]) -> Any:
    place = {"lat_deg": stations["lat"], "elevation_m": stations["elevation_m"]}
    return reference_et(day_of_year=days.day_of_year.to_numpy(), **place, **daily)


def _et0(size: Size, stations: pd.DataFrame, days: pd.DatetimeIndex, daily: dict[str, Any]) -> Row:
    from climate_indices import pm_eto

    lat, elevation = (stations[name].to_numpy(float)[:, None] for name in ("lat", "elevation_m"))

    def peer(day_of_year: Any) -> _Work:
        return lambda: pm_eto.penman_monteith_eto(
            daily["tmin_c"],
            daily["tmax_c"],
            lat,
            elevation,
            daily["wind_ms"],
            day_of_year,
            10.0,
            pm_eto.HumidityInputs(rh_mean=daily["rh_pct"]),
            pm_eto.RadiationInputs(sunshine_hours=daily["sunshine_h"]),
        )

    # Days as floats choose its compiled kernel, and as integers its NumPy code.
    peers = [peer(days.day_of_year.to_numpy(kind)) for kind in (float, int)]
    return _race(
        size,
        "ET0, 40 years",
        "climate-indices",
        lambda: _our_et0(stations, days, daily),
        peers,
        1e-6,
        lambda ours, theirs: np.abs(ours - theirs.clip(0)),
    )


def _spei(size: Size, precip_mm: Any, pet_mm: Any) -> Row:
    from climate_indices import compute
    from climate_indices import indices as peer_indices

    blocks, scales = (_time_major(precip_mm), _time_major(pet_mm)), range(1, 13)
    kind = peer_indices.Distribution.loglogistic, compute.Periodicity.monthly

    def ours() -> list[Any]:
        balance_mm = precip_mm - pet_mm
        span: dict[str, Any] = {"first_year": _FIRST_YEAR, "baseline": _BASELINE}
        return [science.spei(balance_mm, scale=scale, **span) for scale in scales]

    def peer() -> list[Any]:
        return [
            peer_indices.spei(*blocks, n, *kind, _FIRST_YEAR, *_BASELINE, spatial_time_major=True)
            .squeeze(2)
            .T
            for n in scales
        ]

    def apart(a: Any, b: Any) -> Any:
        return np.abs(a.clip(-3.09, 3.09) - b)  # The peer's bound.

    return _race(size, "SPEI at 12 scales, 60 years", "climate-indices", ours, [peer], 1e-6, apart)


def _palmer(size: Size, precip_mm: Any, pet_mm: Any) -> Iterator[Row]:
    from climate_indices import palmer

    awc_mm = 200.0
    inches = precip_mm / _MM_PER_INCH, pet_mm / _MM_PER_INCH
    blocks = _time_major(inches[0]), _time_major(inches[1])
    given: dict[str, Any] = {"awc_mm": awc_mm, "first_year": _FIRST_YEAR, "baseline": _BASELINE}
    theirs: tuple[float, int, int, int] = awc_mm / _MM_PER_INCH, _FIRST_YEAR, *_BASELINE
    yield _race(
        size,
        "PDSI, 60 years",
        "climate-indices",
        lambda: science.pdsi(precip_mm, pet_mm, **given).index,
        [
            lambda: (
                palmer.pdsi(blocks[0], blocks[1], *theirs, spatial_time_major=True)[0].squeeze(2).T
            )
        ],
        1e-4,
        # The two show a spell that is still open at the record's end differently.
        lambda a, b: np.abs(a - b) * (np.arange(a.shape[1]) < a.shape[1] - _OPEN_MONTHS),
    )
    # The peer has no block form of this one.
    yield _race(
        size,
        "scPDSI, 60 years",
        "climate-indices",
        lambda: science.sc_pdsi(precip_mm, pet_mm, **given).index,
        [lambda: [palmer.scpdsi(p, e, *theirs)[0] for p, e in zip(*inches, strict=True)]],
        1e-4,
        lambda a, b: np.abs(a - b.clip(-15, 15)),  # Our bound.
    )


def _time_major(values: Any) -> Any:
    return np.ascontiguousarray(values.T[:, :, None])


def _race(
    size: Size,
    work: str,
    peer_name: str,
    ours: _Work,
    peers: Sequence[_Work],
    tolerance: float,
    apart: Callable[[Any, Any], Any] = lambda a, b: np.abs(a - b),
) -> Row:
    def quiet(side: _Work) -> _Work:
        def run() -> Any:
            # The peer's compiled kernels run only where no floating-point warning is wanted.
            with np.errstate(all="ignore"), warnings.catch_warnings():
                warnings.resetwarnings()
                warnings.simplefilter("ignore")
                return side()

        return run

    sides = [quiet(side) for side in (ours, *peers)]
    our_values, their_values = (np.asarray(side()) for side in sides[:2])  # Compiles, too.
    rounds = [[_cpu_s(side) for side in sides] for _ in range(size.repeats)]
    our_s, *their_s = np.min(rounds, axis=0) / size.kernel_stations
    ratio = min(their_s) / our_s
    # A value that only the peer has is a disagreement.
    differences = apart(our_values, their_values)[~np.isnan(their_values)]
    worst = np.nan_to_num(differences, nan=np.inf).max()
    return Row(
        work,
        f"{duration(our_s)} a station",
        f"{peer_name} {duration(min(their_s))}: {ratio:.1f} times its speed, within {worst:.0e}",
        {"at least twice its speed": ratio >= 2, f"agrees to {tolerance:.0e}": worst <= tolerance},
    )


def _cpu_s(work: _Work) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start
