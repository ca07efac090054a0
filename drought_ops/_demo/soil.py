"""Soil moisture that follows the synthetic weather, the crop and its irrigation.

A layered daily bucket, on purpose unlike the monitor's own weekly one: measured and modelled
soil water then agree well but not perfectly, as in life.
"""

from collections.abc import Iterator
from datetime import date

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from drought_ops._demo.weather import Generator, Weather, daylight_h
from drought_ops._settings.indices import IndexSettings
from drought_ops.science._crops import day_slot

_DEPTHS_CM = (10, 20, 30, 40, 50)
_READING_DAYS = (8, 18, 28)
_THICKNESS_MM = np.array([100, 100, 100, 100, 100, 500])
_ROOTS = np.array([0.21, 0.18, 0.15, 0.13, 0.11, 0.22])
# Evaporation dries the upper layers past the wilting point, to this share of it.
_DRIEST = np.array([0.3, 0.45, 0.6, 0.7, 0.8, 1])
_BARE_SOIL_KC = 0.25
_PROBE_ERROR_PCT = 0.6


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
    def __init__(self, stations: pd.DataFrame) -> None:
        defaults = IndexSettings()
        self._capacity_pct = stations["field_capacity_pct"].to_numpy(float)
        self._driest_pct = stations["wilting_point_pct"].to_numpy(float)[:, None] * _DRIEST
        self.room_mm = (self._capacity_pct[:, None] - self._driest_pct) / 100 * _THICKNESS_MM
        self._daylight_h = daylight_h(stations["lat"].to_numpy())
        places = list(zip(stations["cropping"], stations["province"], strict=True))
        curves = {place: _kc(defaults, *place) for place in set(places)}
        self._kc = np.array([curves[place] for place in places])
        self._stages = [
            (
                stage,
                [day_slot(day) for day in stage.window],
                np.array(stations["irrigation_schedule"] == name),
            )
            for name, stages in defaults.schedules.items()
            for stage in stages
        ]

    def run(self, weather: Weather, water_mm: NDArray[np.float64]) -> NDArray[np.float64]:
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
