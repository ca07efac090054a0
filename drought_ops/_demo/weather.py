"""A seeded generator of daily monsoon weather, correlated in space and time.

Each element follows a Gaussian field. Rain falls where a moisture field passes the day's
threshold, and the same field brings cloud, damp air and cool days. Its slow part makes dry
seasons and years. A station's year depends on the seed, the year and the station's row alone,
so any span, and any later day, can be made by itself.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import signal, special

from drought_ops._demo.climate import Floats, climate_at, plane_km

_WAVES = 64
_RAIN_SHAPE = 0.68  # Of the Weibull distribution of a wet day's amount.
_TRACE_BAND = 0.3  # Just short of the threshold, a trace falls.
_WARMING_C_PER_YEAR = 0.025
_LOST_VALUES = 0.0004
_OUTAGES_PER_YEAR = 0.03
# A field's reach in km and memory in days.
_FIELDS = {"storms": (260, 1.1), "seasons": (450, 70), "warmth": (700, 3.5), "wind": (400, 1.0)}


@dataclass(frozen=True)
class DrySpell:
    """A drought put in on purpose. At a strength of 1, about a fifth of the rain falls."""

    lat: float
    lon: float
    radius_km: float
    first: date
    last: date
    strength: float


@dataclass(frozen=True)
class Weather:
    """Days of one year. Values are by station and day, in the units of `weather_daily`."""

    days: NDArray[np.datetime64]
    values: dict[str, Floats]
    is_trace: NDArray[np.bool_]

    def take(self, which: slice | NDArray[np.bool_]) -> "Weather":
        values = {name: value[:, which] for name, value in self.values.items()}
        return Weather(self.days[which], values, self.is_trace[:, which])


class Generator:
    def __init__(
        self, stations: pd.DataFrame, seed: int = 0, dry_spells: Sequence[DrySpell] = ()
    ) -> None:
        self.stations = stations
        self.seed = seed
        self._dry_spells = dry_spells
        lat, lon = stations["lat"].to_numpy(), stations["lon"].to_numpy()
        self._km = plane_km(lat, lon)
        self._climate = climate_at(lat, lon)
        self._threshold = -special.ndtri(self._climate.wet_chance)
        self._daylight_h = daylight_h(lat)
        self._patterns = {name: self._pattern(name) for name in _FIELDS}

    def years(self, first: date, last: date, *, gaps: bool = True) -> Iterator[Weather]:
        """Yield the weather from one day to another, a year at a time. A gap is NaN."""
        for year in range(first.year, last.year + 1):
            weather = self._year(year)
            if gaps:
                self._lose_some(weather, year)
            start = (max(first, date(year, 1, 1)) - date(year, 1, 1)).days
            yield weather.take(slice(start, (last - date(year, 1, 1)).days + 1))

    def random(self, purpose: str, year: int = 0) -> np.random.Generator:
        return np.random.default_rng([self.seed, year, *purpose.encode()])

    def _year(self, year: int) -> Weather:
        days = np.arange(f"{year}", f"{year + 1}", dtype="M8[D]")
        normal = {name: value[:, : len(days)] for name, value in vars(self._climate).items()}
        storms, seasons, warmth, wind = (self._field(name, year) for name in _FIELDS)
        local = self._noise("showers", year, len(days))
        spread = self._noise("spread", year, len(days))
        moisture = 0.89 * storms + 0.08 * seasons + 0.449 * local - self._dryness(days)

        excess = moisture - self._threshold[:, : len(days)]
        is_wet = excess > 0
        chance = normal["wet_chance"][is_wet]
        scale_mm = normal["precip_mm"][is_wet] / chance / special.gamma(1 + 1 / _RAIN_SHAPE)
        rarity = np.maximum(-np.log(special.ndtr(-moisture[is_wet]) / chance), 0)
        precip = np.zeros_like(moisture)
        precip[is_wet] = np.clip(scale_mm * rarity ** (1 / _RAIN_SHAPE), 0.1, 450)

        winter = np.cos(2 * np.pi * (np.arange(len(days), dtype=np.float32) - 15) / 365)
        tmean = normal["tmean_c"] + _WARMING_C_PER_YEAR * (year - 1995)
        tmean += (2.6 + 0.7 * winter) * warmth - (0.5 - 0.5 * winter) * moisture + 0.3 * spread
        half_range = np.maximum(normal["range_c"] - 2.3 * moisture + 1.2 * spread, 1.5) / 2
        humidity = normal["rh_pct"] + (100 - normal["rh_pct"]) * (0.28 * moisture - 0.1 * wind)
        sunshine = np.clip(normal["sunshine_share"] + 0.02 - 0.3 * moisture + 0.1 * spread, 0, 0.92)
        thinning = np.exp(-self.stations["elevation_m"].to_numpy(np.float32) / 8400)[:, None]
        values = {
            "precip_mm": precip,
            "tmean_c": tmean,
            "tmax_c": tmean + half_range,
            "tmin_c": tmean - half_range,
            "rh_pct": np.clip(humidity, 8, 99).round(),
            "wind_ms": normal["wind_ms"] * np.exp(0.36 * wind + 0.15 * spread - 0.076),
            "sunshine_h": sunshine * self._daylight_h[:, : len(days)],
            "pressure_hpa": thinning * (1015 + 12 * winter - 3.5 * warmth - 1.5 * storms),
        }
        rounded = {name: value.round(1) for name, value in values.items()}
        return Weather(days, rounded, ~is_wet & (excess > -_TRACE_BAND))

    def _pattern(self, name: str) -> Floats:
        """Random plane waves. Weighted by white noise they make a field of unit variance."""
        waves = self.random(name).standard_normal((2, _WAVES)) / _FIELDS[name][0]
        phase = self._km @ waves
        return np.asarray(np.hstack([np.cos(phase), np.sin(phase)]) / np.sqrt(_WAVES), np.float32)

    def _field(self, name: str, year: int) -> Floats:
        # Running through the year before joins the years up, without carrying any state.
        lengths = {y: (date(y + 1, 1, 1) - date(y, 1, 1)).days for y in (year - 1, year)}
        noise = [self.random(name, y).standard_normal((2 * _WAVES, n)) for y, n in lengths.items()]
        memory = np.exp(-1 / _FIELDS[name][1])
        weights = signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], np.hstack(noise))
        return np.asarray(self._patterns[name] @ weights[:, -lengths[year] :].astype(np.float32))

    def _noise(self, purpose: str, year: int, days: int) -> Floats:
        return self.random(purpose, year).standard_normal((len(self._km), days), dtype=np.float32)

    def _dryness(self, days: NDArray[np.datetime64]) -> Floats:
        dryness = np.zeros((len(self._km), len(days)), np.float32)
        for spell in self._dry_spells:
            apart = self._km - plane_km(np.array([spell.lat]), np.array([spell.lon]))
            nearness = np.exp(-np.square(apart / spell.radius_km).sum(axis=1))
            during = (days >= np.datetime64(spell.first)) & (days <= np.datetime64(spell.last))
            dryness[:, during] += spell.strength * nearness[:, None]
        return dryness

    def _lose_some(self, weather: Weather, year: int) -> None:
        """Blank single values, and now and then a few days of a whole station."""
        count, days = weather.is_trace.shape
        luck, when, length = self.random("outages", year).random((count, 3)).T
        since = np.arange(days) - (when * days)[:, None]
        is_out = (luck < _OUTAGES_PER_YEAR)[:, None] & (since >= 0)
        is_out &= since < 1 + 5 * length[:, None]
        for name, value in weather.values.items():
            luck, when = self.random(f"lost {name}", year).random((count, 2)).T
            unlucky = np.flatnonzero(luck < _LOST_VALUES * days)
            value[unlucky, (when[unlucky] * days).astype(int)] = np.nan
            value[is_out] = np.nan
        weather.is_trace[np.isnan(weather.values["precip_mm"])] = False


def daylight_h(lat: NDArray[np.float64]) -> Floats:
    declination = 0.409 * np.sin(2 * np.pi * np.arange(1, 367) / 365 - 1.39)
    sunset = np.arccos(-np.tan(np.radians(lat))[:, None] * np.tan(declination))
    return np.asarray(24 / np.pi * sunset, dtype=np.float32)
