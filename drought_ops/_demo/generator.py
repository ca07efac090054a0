"""A seeded generator of daily monsoon weather, and of the soil moisture that follows it.

The climate is interpolated between rough normals of a few cities: good enough to exercise the
monitor, and no source of facts about any place.

Each element follows a Gaussian field, correlated in space and time. Rain falls where a moisture
field passes the day's threshold, and the same field brings cloud, damp air and cool days. Its slow
part makes dry seasons and years. A station's year depends on the seed, the year and the station's
row alone, so any span, and any later day, can be made by itself.

The soil is a layered daily bucket, on purpose unlike the monitor's own: measured and modelled soil
water then agree well but not perfectly, as in life.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import signal, special

from drought_ops._settings.indices import IndexSettings
from drought_ops.science._crops import day_slot

Float32Array = NDArray[np.float32]

_KM_PER_DEGREE = 111.2
_NORTH_EAST, _NORTH, _SOUTH = range(3)
# Latitude, longitude, elevation (m), mean January and July temperature (C), annual
# precipitation (mm), wet days a year, regime.
_CITIES = np.array(
    [
        (50.2, 127.5, 170, -22.0, 21.5, 530, 112, _NORTH_EAST),  # Heihe
        (49.2, 119.7, 610, -25.0, 20.5, 350, 100, _NORTH_EAST),  # Hailar
        (47.4, 123.9, 150, -18.0, 23.5, 440, 80, _NORTH_EAST),  # Qiqihar
        (46.8, 130.3, 80, -18.5, 22.5, 540, 112, _NORTH_EAST),  # Jiamusi
        (45.9, 126.6, 120, -17.5, 23.0, 540, 100, _NORTH_EAST),  # Harbin
        (43.6, 122.3, 180, -13.0, 24.5, 370, 65, _NORTH_EAST),  # Tongliao
        (41.7, 125.9, 400, -13.5, 22.5, 870, 125, _NORTH_EAST),  # Tonghua
        (41.7, 123.5, 50, -11.0, 24.5, 700, 90, _NORTH_EAST),  # Shenyang
        (41.5, 120.4, 170, -9.5, 25.0, 470, 68, _NORTH),  # Chaoyang
        (40.8, 114.9, 720, -8.0, 24.0, 390, 72, _NORTH),  # Zhangjiakou
        (39.8, 116.5, 30, -3.0, 26.5, 530, 70, _NORTH),  # Beijing
        (38.0, 114.4, 80, -1.5, 27.5, 520, 69, _NORTH),  # Shijiazhuang
        (36.6, 117.0, 60, -0.5, 27.5, 690, 76, _NORTH),  # Jinan
        (34.3, 108.9, 400, 0.5, 27.0, 560, 86, _NORTH),  # Xi'an
        (36.1, 103.9, 1520, -4.5, 23.0, 300, 70, _NORTH),  # Lanzhou
        (40.1, 94.7, 1140, -8.0, 25.0, 45, 22, _NORTH),  # Dunhuang
        (43.8, 87.6, 930, -12.0, 24.0, 290, 85, _SOUTH),  # Urumqi
        (39.5, 76.0, 1290, -5.0, 25.5, 70, 30, _SOUTH),  # Kashgar
        (29.7, 91.1, 3650, -1.0, 16.0, 440, 88, _NORTH),  # Lhasa
        (34.2, 92.4, 4530, -16.0, 8.0, 290, 105, _NORTH),  # Tuotuohe
        (30.7, 104.0, 500, 5.5, 25.5, 860, 145, _NORTH_EAST),  # Chengdu
        (25.0, 102.7, 1890, 9.0, 20.0, 980, 125, _NORTH_EAST),  # Kunming
        (30.6, 114.1, 25, 4.0, 29.0, 1320, 120, _SOUTH),  # Wuhan
        (31.4, 121.5, 5, 5.0, 28.5, 1260, 125, _SOUTH),  # Shanghai
        (26.1, 119.3, 85, 11.0, 29.0, 1390, 145, _SOUTH),  # Fuzhou
        (23.2, 113.3, 40, 14.0, 29.0, 1800, 145, _SOUTH),  # Guangzhou
    ]
)
# By regime and month.
_PRECIP_PCT = (
    (0.8, 0.9, 2.2, 4.0, 7.5, 16.5, 27.5, 22.5, 10, 4.5, 2.3, 1.3),
    (0.5, 0.8, 1.9, 4.5, 7, 13.5, 30, 26, 9, 4.5, 1.8, 0.5),
    (4, 5, 7, 10, 13, 17, 16, 9.5, 6, 6, 4.3, 2.2),
)
_WET_DAYS_PCT = (
    (5.5, 4.5, 5.5, 7, 10, 13, 14.5, 12.5, 9, 7, 5.5, 6),
    (2.5, 3, 5, 7, 9.5, 14, 18.5, 16.5, 11, 7, 3.5, 2.5),
    (8, 8, 11, 10, 10, 9.5, 9.5, 8, 6, 7.5, 6.5, 6),
)
_HUMIDITY_PCT = (
    (68, 62, 54, 49, 52, 64, 76, 77, 69, 61, 63, 68),
    (44, 43, 42, 44, 51, 59, 72, 74, 66, 59, 54, 47),
    (76, 75, 75, 75, 74, 77, 77, 77, 75, 75, 75, 73),
)
_SUNSHINE_PCT = (
    (56, 64, 64, 59, 58, 56, 51, 55, 62, 60, 56, 51),
    (62, 64, 62, 61, 60, 53, 45, 49, 58, 61, 61, 60),
    (32, 32, 33, 39, 42, 41, 51, 55, 47, 43, 44, 40),
)
_RANGE_C = (
    (11.5, 12.5, 12, 13, 13, 11, 9, 9.5, 12, 11.5, 10.5, 10),
    (10, 10.5, 11, 12, 12, 11, 9, 9, 10.5, 11, 10, 9.5),
    (7, 7, 8, 8.5, 8, 7, 7, 7, 8, 8, 8.5, 8),
)
_WIND_MS = (
    (2.3, 2.6, 3.1, 3.6, 3.3, 2.7, 2.3, 2.1, 2.4, 2.8, 2.8, 2.4),
    (2.3, 2.5, 2.9, 2.9, 2.7, 2.4, 2.0, 1.9, 2.0, 2.0, 2.2, 2.3),
    (1.5, 1.6, 1.7, 1.7, 1.7, 1.6, 1.8, 1.8, 1.7, 1.5, 1.4, 1.4),
)
# The way from January's temperature to July's.
_WARMTH = np.array([0, 0.12, 0.35, 0.61, 0.80, 0.94, 1, 0.96, 0.80, 0.56, 0.27, 0.07])
_MONTH_DAYS = np.array([31, 28.25, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])

# The weather.
_WAVES = 64
_RAIN_SHAPE = 0.68  # Of the Weibull distribution of a wet day's amount.
_TRACE_BAND = 0.3  # Just short of the threshold, a trace falls.
_WARMING_C_PER_YEAR = 0.025
_LOST_VALUES = 0.0004
_OUTAGES_PER_YEAR = 0.03
# A field's reach in km and memory in days.
_FIELDS = {"storms": (260, 1.1), "seasons": (450, 70), "warmth": (700, 3.5), "wind": (400, 1.0)}

# The soil.
_DEPTHS_CM = (10, 20, 30, 40, 50)
_READING_DAYS = (8, 18, 28)
_THICKNESS_MM = np.array([100, 100, 100, 100, 100, 500])
_ROOTS = np.array([0.21, 0.18, 0.15, 0.13, 0.11, 0.22])
# Evaporation dries the upper layers past the wilting point, to this share of it.
_DRIEST = np.array([0.3, 0.45, 0.6, 0.7, 0.8, 1])
_BARE_SOIL_KC = 0.25
_PROBE_ERROR_PCT = 0.6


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
class WeatherYear:
    """Days of one year. Values are by station and day, in the units of `weather_daily`."""

    days: NDArray[np.datetime64]
    values: dict[str, Float32Array]
    is_trace: NDArray[np.bool_]

    def take(self, which: slice | NDArray[np.bool_]) -> "WeatherYear":
        values = {name: value[:, which] for name, value in self.values.items()}
        return WeatherYear(self.days[which], values, self.is_trace[:, which])


class Generator:
    """The weather of a table of stations."""

    def __init__(
        self, stations: pd.DataFrame, seed: int = 0, dry_spells: Sequence[DrySpell] = ()
    ) -> None:
        self.stations = stations
        self.seed = seed
        self._dry_spells = dry_spells
        lat, lon = stations["lat"].to_numpy(), stations["lon"].to_numpy()
        self._km = plane_km(lat, lon)
        self._climate = _climate_at(lat, lon)
        self._threshold = -special.ndtri(self._climate["wet_chance"])
        self._daylight_h = _daylight_h(lat)
        self._patterns = {name: self._pattern(name) for name in _FIELDS}

    def years(self, first: date, last: date, *, gaps: bool = True) -> Iterator[WeatherYear]:
        """Yield the weather from one day to another, a year at a time. A gap is NaN."""
        for year in range(first.year, last.year + 1):
            weather = self._year(year)
            if gaps:
                self._lose_some(weather, year)
            start = (max(first, date(year, 1, 1)) - date(year, 1, 1)).days
            yield weather.take(slice(start, (last - date(year, 1, 1)).days + 1))

    def random(self, purpose: str, year: int = 0) -> np.random.Generator:
        return np.random.default_rng([self.seed, year, *purpose.encode()])

    def _year(self, year: int) -> WeatherYear:
        days = np.arange(f"{year}", f"{year + 1}", dtype="M8[D]")
        normal = {name: value[:, : len(days)] for name, value in self._climate.items()}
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
        return WeatherYear(days, rounded, ~is_wet & (excess > -_TRACE_BAND))

    def _pattern(self, name: str) -> Float32Array:
        """Return random plane waves. Weighted by white noise they make a field of unit variance."""
        waves = self.random(name).standard_normal((2, _WAVES)) / _FIELDS[name][0]
        phase = self._km @ waves
        return np.asarray(np.hstack([np.cos(phase), np.sin(phase)]) / np.sqrt(_WAVES), np.float32)

    def _field(self, name: str, year: int) -> Float32Array:
        """Return one Gaussian field, by station and day of a year."""
        # Running through the year before joins the years up, without carrying any state.
        lengths = {y: (date(y + 1, 1, 1) - date(y, 1, 1)).days for y in (year - 1, year)}
        noise = [self.random(name, y).standard_normal((2 * _WAVES, n)) for y, n in lengths.items()]
        memory = np.exp(-1 / _FIELDS[name][1])
        weights = signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], np.hstack(noise))
        return np.asarray(self._patterns[name] @ weights[:, -lengths[year] :].astype(np.float32))

    def _noise(self, purpose: str, year: int, days: int) -> Float32Array:
        return self.random(purpose, year).standard_normal((len(self._km), days), dtype=np.float32)

    def _dryness(self, days: NDArray[np.datetime64]) -> Float32Array:
        dryness = np.zeros((len(self._km), len(days)), np.float32)
        for spell in self._dry_spells:
            apart = self._km - plane_km(np.array([spell.lat]), np.array([spell.lon]))
            nearness = np.exp(-np.square(apart / spell.radius_km).sum(axis=1))
            during = (days >= np.datetime64(spell.first)) & (days <= np.datetime64(spell.last))
            dryness[:, during] += spell.strength * nearness[:, None]
        return dryness

    def _lose_some(self, weather: WeatherYear, year: int) -> None:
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


def plane_km(lat: NDArray[np.float64], lon: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return east and north coordinates, true to scale at the latitude of Beijing."""
    return _KM_PER_DEGREE * np.stack([lon * np.cos(np.radians(40)), lat], axis=-1)


def elevation_m(lat: NDArray[np.float64], lon: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.asarray(_weights(lat, lon) @ _CITIES[:, 2])


def _climate_at(lat: NDArray[np.float64], lon: NDArray[np.float64]) -> dict[str, Float32Array]:
    """Return the normals by station and day of the year, 366 days long."""
    weights = _weights(lat, lon)
    january, july, precip, wet_days, regime = _CITIES[:, 3:].T[:, :, None]
    middles = np.cumsum(_MONTH_DAYS) - _MONTH_DAYS / 2
    to_days = np.array([np.interp(np.arange(366), middles, m, period=365.25) for m in np.eye(12)])

    def of_cities(by_regime: tuple[tuple[float, ...], ...]) -> NDArray[np.float64]:
        return np.asarray(np.take(by_regime, regime[:, 0].astype(int), axis=0), dtype=np.float64)

    monthly = {
        "precip_mm": precip * of_cities(_PRECIP_PCT) / 100 / _MONTH_DAYS,
        "wet_chance": wet_days * of_cities(_WET_DAYS_PCT) / 100 / _MONTH_DAYS,
        "tmean_c": january + (july - january) * _WARMTH,
        "range_c": of_cities(_RANGE_C),
        "rh_pct": of_cities(_HUMIDITY_PCT),
        "sunshine_share": of_cities(_SUNSHINE_PCT) / 100,
        "wind_ms": of_cities(_WIND_MS),
    }
    return {name: np.asarray(weights @ m @ to_days, np.float32) for name, m in monthly.items()}


def _weights(lat: NDArray[np.float64], lon: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return each city's weight at each place."""
    apart = plane_km(lat, lon)[:, None] - plane_km(_CITIES[:, 0], _CITIES[:, 1])
    weights = (np.square(apart).sum(axis=-1) + 80.0**2) ** -2
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))


def _daylight_h(lat: NDArray[np.float64]) -> Float32Array:
    declination = 0.409 * np.sin(2 * np.pi * np.arange(1, 367) / 365 - 1.39)
    sunset = np.arccos(-np.tan(np.radians(lat))[:, None] * np.tan(declination))
    return np.asarray(24 / np.pi * sunset, dtype=np.float32)


def soil_readings(generator: Generator, first: date, last: date) -> Iterator[pd.DataFrame]:
    """Yield each year's ten-day readings at every station. Frozen soil is not sampled."""
    farm = _Farm(generator.stations)
    years = generator.years(date(first.year - 1, 1, 1), date(last.year, 12, 31), gaps=False)
    before = next(years)
    for weather in years:
        # Starting afresh a year earlier makes a year the same in whatever span it is asked for.
        water_mm = 0.7 * farm.room_mm
        farm.run(before, water_mm)
        vwc_pct = farm.run(weather, water_mm)[:, :, : len(_DEPTHS_CM)]
        before = weather
        days = pd.DatetimeIndex(weather.days)
        errors = generator.random("probes", days[0].year).standard_normal(vwc_pct.shape)
        vwc_pct = np.maximum(vwc_pct + _PROBE_ERROR_PCT * errors, 1)
        is_due = days.day.isin(_READING_DAYS) & (days.date >= first) & (days.date <= last)
        lately_c = pd.DataFrame(weather.values["tmean_c"].T).rolling(10).mean().to_numpy().T
        station, day, layer = np.nonzero(
            np.broadcast_to((is_due & (lately_c > 2))[:, :, None], vwc_pct.shape)
        )
        yield pd.DataFrame(
            {
                "station_id": generator.stations["station_id"].to_numpy()[station],
                "date": days[day],
                "depth_cm": np.array(_DEPTHS_CM)[layer],
                "vwc_pct": vwc_pct[station, day, layer].round(1),
            }
        )


class _Farm:
    """The stations' soils, crops and irrigation schedules."""

    def __init__(self, stations: pd.DataFrame) -> None:
        defaults = IndexSettings()
        self._capacity_pct = stations["field_capacity_pct"].to_numpy(float)
        self._driest_pct = stations["wilting_point_pct"].to_numpy(float)[:, None] * _DRIEST
        self.room_mm = (self._capacity_pct[:, None] - self._driest_pct) / 100 * _THICKNESS_MM
        self._daylight_h = _daylight_h(stations["lat"].to_numpy())
        places = list(zip(stations["cropping"], stations["province"], strict=True))
        curves = {place: _kc(defaults, *place) for place in set(places)}
        self._kc = np.array([curves[place] for place in places])
        followed = stations["irrigation_schedule"]
        self._stages = [
            (stage, [day_slot(day) for day in stage.window], np.array(followed == name))
            for name, stages in defaults.schedules.items()
            for stage in stages
        ]

    def run(self, weather: WeatherYear, water_mm: NDArray[np.float64]) -> NDArray[np.float64]:
        """Carry `water_mm` through a year; return volumetric percent by station, day and layer."""
        count, days = weather.is_trace.shape
        # Blaney-Criddle, less in damp air.
        demand_mm = self._daylight_h[:, :days] / 43.8 * (0.46 * weather.values["tmean_c"] + 8)
        demand_mm *= (1.45 - weather.values["rh_pct"] / 100) * (weather.values["tmean_c"] > 0)
        demand_mm *= self._kc[:, :days]
        soaking_mm = np.minimum(0.9 * weather.values["precip_mm"], 70)
        turns = np.zeros((len(self._stages), count), int)
        held_mm = np.empty((count, days, len(_THICKNESS_MM)))
        for day in range(days):
            supply_mm = soaking_mm[:, day]
            if day % 7 == 3:
                supply_mm = supply_mm + self._irrigate(day, water_mm, turns)
            filled_mm = np.minimum(np.cumsum(self.room_mm - water_mm, axis=1), supply_mm[:, None])
            water_mm += np.diff(filled_mm, axis=1, prepend=0)
            ease = np.minimum(water_mm / self.room_mm / 0.5, 1)
            water_mm -= np.minimum(demand_mm[:, day, None] * _ROOTS * ease, water_mm)
            held_mm[:, day] = water_mm
        return np.asarray(self._driest_pct[:, None] + 100 * held_mm / _THICKNESS_MM)

    def _irrigate(
        self, day: int, water_mm: NDArray[np.float64], turns: NDArray[np.int64]
    ) -> NDArray[np.float64]:
        top_pct = (self._driest_pct + 100 * water_mm / _THICKNESS_MM)[:, :-1].mean(axis=1)
        given_mm = np.zeros(len(water_mm))
        for (stage, (first, last), follows), used in zip(self._stages, turns, strict=True):
            if first <= day <= last:
                is_dry = top_pct / self._capacity_pct < stage.threshold
                is_due = follows & is_dry & (used < len(stage.quotas_mm)) & (given_mm == 0)
                given_mm[is_due] = np.array(stage.quotas_mm)[used[is_due]]
                used += is_due
        return given_mm


def _kc(defaults: IndexSettings, cropping: str, province: str) -> NDArray[np.float64]:
    kc = np.full(366, _BARE_SOIL_KC)
    for crop in defaults.crops_of(cropping, province).values():
        ages = np.arange(crop.age_days(crop.maturity) + 1)
        curve = np.interp(ages, [crop.age_days(day) for day in crop.kc], list(crop.kc.values()))
        kc[(day_slot(crop.emergence) + ages) % 365] = curve
    return kc
