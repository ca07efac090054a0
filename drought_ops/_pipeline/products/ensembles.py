"""What outlooks run on: the fields as they stand, the baseline's years, and the forecast.

A member is one course of the weather to come. `Baseline` makes one of each year, and `Ensemble`
lets its members follow the latest forecast at first. `FieldsAhead` runs them through the grade.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Connection

from drought_ops._pipeline.indices import borrowing
from drought_ops._pipeline.indices.block import (
    Arrays,
    FitArrays,
    StationBlock,
    crops_of,
    lands_of,
    lay_out,
    read_block,
    read_stages,
)
from drought_ops._pipeline.indices.compute import GRADE_SHAPES, grade_block, read_state
from drought_ops._pipeline.monitor import Monitor
from drought_ops._settings import Settings
from drought_ops._store.db.bulk import pack, unpack
from drought_ops._store.indices import fits
from drought_ops._store.inputs import forecasts, marks, observations
from drought_ops._store.inputs.forecasts import Issue
from drought_ops._store.inputs.sites import Site
from drought_ops._store.products import outlooks as store
from drought_ops.science import _grade
from drought_ops.science._arrays import BoolArray, FloatArray, IntArray, days_of
from drought_ops.science._calendar import Window, Years
from drought_ops.science._et0 import reference_et
from drought_ops.science._fields import Fields, FieldWeather
from drought_ops.science._grade import FieldState, GradedDays, GradeParameters, apply_grade
from drought_ops.science._outlook import (
    fit_rain_quantiles,
    follows_forecast,
    matched_rain,
    scaled_et0,
)
from drought_ops.science._root_zone import DailyBalance
from drought_ops.science._seasons import CropDays, IrrigationRecords
from drought_ops.science._weather import daily_normal

OUTLOOK_DAYS = 30
_LONGEST_SEASON = timedelta(366)
_LONGEST_DELAY = timedelta(10)  # Gridded weather comes up to a week late.
# A source's rain is corrected once this many of its issues have met the station's observations.
_ENOUGH_ISSUES = 60
_BIAS_MEMORY, _BIAS_REFITTED_AFTER = timedelta(365), timedelta(30)
_NORMALS = dict.fromkeys(("et0_mm", "mean_c", "range_c", "share_dry"), (365,))


class Member(NamedTuple):
    """One course of the weather, by station and day to come."""

    precip_mm: FloatArray
    et0_mm: FloatArray
    temperature_c: FloatArray


@dataclass(frozen=True)
class FieldsAhead:
    """A block's fields as they stand at the end of a day, to be run on through members."""

    settings: Settings
    sites: Sequence[Site]
    day: date
    parameters: GradeParameters
    is_borrowed: BoolArray
    state: FieldState
    crops: CropDays  # From that day on, for a year.
    irrigation_total_mm: FloatArray  # Recorded for that day's year, by (station, 1).

    @classmethod
    def read(
        cls, conn: Connection, settings: Settings, sites: Sequence[Site], day: date, first_year: int
    ) -> Self:
        """Grade the days from the stored state of `first_year` up to the day."""
        fit, _ = fits.read_parameters(conn, [site.station_key for site in sites], GRADE_SHAPES)
        past = read_block(conn, settings, sites, Years(first_year, day.year), [day] * len(sites))
        state = grade_block(conn, past, fit, read_state(conn, past).grade, day).states[-1]
        stages = read_stages(conn, sites, Window(day, day))
        return cls(
            settings,
            sites,
            day,
            GradeParameters.from_arrays(fit),
            borrowing.is_borrowed(fit),
            state,
            crops_of(settings, sites, Window(day, day + _LONGEST_SEASON), stages),
            past.irrigation_total_mm[:, -1:],
        )

    @property
    def days_to_maturity(self) -> IntArray:
        """0 on the day of maturity, and where no crop stands."""
        return np.where(self.crops.crop[:, 0] > 0, self.crops.is_mature.argmax(axis=1), 0)

    def graded(self, members: Iterable[Member], days: int) -> Iterator[GradedDays]:
        """Yield each member's days, graded as observed ones are."""
        span, fields = self._ahead(days)
        for member in members:
            weather = FieldWeather.without_gaps(span, *member)
            yield apply_grade(weather, fields, self.parameters, self.state)[0]

    def unwatered(self, members: Iterable[Member], days: int) -> Iterator[DailyBalance]:
        """Yield each member's balance if no more water is given, but to refill a paddy."""
        span, fields = self._ahead(days)
        fields = fields.unwatered()
        for member in members:
            yield _grade.water_ahead(FieldWeather.without_gaps(span, *member), fields, self.state)

    def season_grades(self, members: Iterable[Member]) -> FloatArray:
        """Return the season's grade at maturity by (station, member); NaN without a fit."""
        left = self.days_to_maturity
        span, fields = self._ahead(max(int(left.max()), 1))
        last_slot = self.crops.usual_slot[np.arange(len(left)), left]
        given = fields, self.parameters, self.state, left, last_slot
        weathers = (FieldWeather.without_gaps(span, *member) for member in members)
        return np.hstack([_grade.season_grade_ahead(weather, *given) for weather in weathers])

    def _ahead(self, days: int) -> tuple[Window, Fields]:
        """Return the days to come and their fields.

        A schedule goes on, and a paddy is refilled. Other fields get no more water.
        """
        span = Window(self.day + timedelta(1), self.day + timedelta(days))
        crops = days_of(self.crops, slice(1, days + 1))
        is_same_season = ~np.logical_or.accumulate(self.crops.is_mature[:, :days], axis=1)
        so_far = np.where(is_same_season, self.state.of("season_has_had_water")[:, None], np.nan)
        has_schedule = np.array([[site.irrigation_schedule is not None] for site in self.sites])
        stays_dry = ~np.isnan(so_far) & ~has_schedule & np.isnan(crops.bund_mm)
        records = IrrigationRecords(np.where(stays_dry, 0.0, np.nan), so_far > 0)
        is_same_year = span.first_day.year + span.year_of_day == self.day.year
        total_mm = np.where(is_same_year, self.irrigation_total_mm, np.nan)
        return span, Fields.of(lands_of(self.settings, self.sites), crops, records, total_mm)


@dataclass(frozen=True)
class Baseline:
    """The years of each station's root-zone fit, as members. A year goes on into the next."""

    weather: NDArray[np.void]  # cached days, by (member, station, day to come)
    is_other_year: BoolArray  # (member, station): it exists, and is not the weather to come itself.

    @classmethod
    def read(cls, conn: Connection, keys: Sequence[int], day: date, days: int) -> Self:
        """Read the days that follow a data day."""
        ahead = Window(day + timedelta(1), day + timedelta(days))
        found = _cached_days(conn, keys, ahead)
        count = max([1, *(len(cached.fitted_years) for cached in found.values())])
        weather = np.zeros((count, len(keys), days), store.CACHED_DAY)
        is_other_year = np.zeros((count, len(keys)), bool)
        for row, key in enumerate(keys):
            if (cached := found.get(key)) and cached.fitted_years:
                own = np.array(cached.fitted_years)[:, None]
                years = np.where(ahead.year_of_day > 0, np.roll(own, -1), own)
                weather[: len(own), row] = cached.days[np.arange(days), years - cached.first_year]
                is_own = (years == ahead.first_day.year + ahead.year_of_day).any(axis=1)
                is_other_year[: len(own), row] = ~is_own
        return cls(weather, is_other_year)

    def is_usable(self, days: IntArray) -> BoolArray:
        """Mark by (station, member) those with all of these days, a tenth at most from normals."""
        is_wanted = np.arange(self.weather.shape[2]) < days[:, None]
        filled = np.count_nonzero(self.weather["is_from_normals"] & is_wanted, axis=2)
        has_gap = (self.weather["is_missing"] & is_wanted).any(axis=2)
        return np.asarray(self.is_other_year & ~has_gap & (10 * filled <= days)).T

    def members(self, days: int) -> Iterator[Member]:
        for year in self.weather[:, :, :days]:
            yield Member._make(_element(year, name) for name in Member._fields)


@dataclass(frozen=True)
class Ensemble:
    """The next 30 days: the latest forecast, giving way to the baseline's years."""

    weather: FloatArray  # (member, element of a Member, station, day)
    is_used: BoolArray  # (member, station)
    years: IntArray  # By station, as are the rest.
    issues: list[Issue | None]
    is_corrected: BoolArray
    usual_share_dry: FloatArray  # (station, day): how often the baseline was moderate or worse

    @property
    def members(self) -> list[Member]:
        return [Member._make(one) for one in self.weather]

    @classmethod
    def read(
        cls,
        conn: Connection,
        settings: Settings,
        sites: Sequence[Site],
        day: date,
        baseline: Baseline,
    ) -> Self:
        """Read the stations' forecasts, and join them to the baseline's years.

        A station has a member for each year; with a forecast two, or as many as that has.
        """
        keys = [site.station_key for site in sites]
        span = Window(day + timedelta(1), day + timedelta(OUTLOOK_DAYS))
        normals = unpack(store.read_normals(conn, keys), _NORMALS)
        normals = {name: daily[:, span.slot] for name, daily in normals.items()}
        latest = _latest_issues(conn, settings, sites, day)
        quantiles = _rain_quantiles(conn, list(latest.values()), day)
        issues = [latest.get(key) for key in keys]

        is_usable = baseline.is_usable(np.full(len(keys), OUTLOOK_DAYS))
        years = is_usable.sum(axis=1)
        each_year = np.array([2 if one else 1 for one in issues])
        forecast_members = [len(one.members) if one else 0 for one in issues]
        counts = np.maximum(each_year * years, forecast_members) * (years > 0)
        member = np.arange(max(counts.max(), 1))[:, None]
        year = np.argsort(~is_usable, axis=1, kind="stable").T
        year = np.take_along_axis(year, member // each_year % np.maximum(years, 1), axis=0)
        weather = np.take_along_axis(
            np.array(list(baseline.members(OUTLOOK_DAYS))), year[:, None, :, None], axis=0
        )
        for row, issue in enumerate(issues):
            if issue:
                usual = {name: daily[row] for name, daily in normals.items()}
                forecast = _as_members(issue, quantiles.get(keys[row]), sites[row], span, usual)
                forecast, days = forecast[member[:, 0] % len(forecast)], forecast.shape[2]
                leads = (span.first_day - issue.issued).days + np.arange(days)
                follows = follows_forecast(len(member), leads, settings.forecast_half_trust_days)
                is_taken = follows[:, None] & ~np.isnan(forecast)
                np.copyto(weather[:, :, row, :days], forecast, where=is_taken)
                issues[row] = issue if is_taken[: counts[row], 0].any() else None
        is_corrected = np.array([bool(one and one.station_key in quantiles) for one in issues])
        return cls(weather, member < counts, years, issues, is_corrected, normals["share_dry"])


class CwdiMembers(NamedTuple):
    """The rest of one station's season in other years, by (year, day to come)."""

    supply_mm: FloatArray
    et0_mm: FloatArray


def read_cwdi_members(
    conn: Connection,
    settings: Settings,
    stations: Sequence[store.CwdiToday],
    day: date,
    days_left: IntArray,
) -> list[CwdiMembers]:
    """Return the days up to maturity in each baseline season that can stand for the climate.

    One that had no index at its end, for want of data, cannot. Nor does the day's own season
    count, since a past day's outlook must not know how it went on.
    """
    keys = [station.station_key for station in stations]
    ahead = Window(day + timedelta(1), day + timedelta(max(int(days_left.max()), 1)))
    found = _cached_days(conn, keys, ahead)
    whole = store.read_whole_seasons(conn, keys, *settings.baseline)
    members = []
    for station, left in zip(stations, days_left.tolist(), strict=True):
        cached = found[station.station_key]
        own = (day - timedelta(station.season_day - 1)).year
        others = np.array([y for y in whole.get(station.station_key, ()) if y != own], int)
        years = others[:, None] + (ahead.first_day.year - own) + ahead.year_of_day[:left]
        places = years - cached.first_year
        places = places[((places >= 0) & (places < cached.days.shape[1])).all(axis=1)]
        days = cached.days[np.arange(left), places]
        days = days[~days["is_missing"].any(axis=1)]
        members.append(CwdiMembers._make(_element(days, name) for name in CwdiMembers._fields))
    return members


def cache_weather(monitor: Monitor, sites: Sequence[Site]) -> None:
    """Cache the stations' baseline weather and normals. A borrower takes it from its lenders."""
    keys, (first, last) = [site.station_key for site in sites], monitor.settings.baseline
    with monitor.db.begin() as conn:
        marks.hold_inputs(conn)
        fitted = store.read_fitted_years(conn, keys)
        every = [year for years in fitted for year in years] or [last]
        # The baseline's last season may end in the next year.
        span = Years(min(first, *every), max(last + 1, *every))
        last_days = [min(site.last_date, span.bounds[1]) for site in sites]
        block = read_block(conn, monitor.settings, sites, span, last_days)
        fit, _ = fits.read_parameters(conn, keys, GRADE_SHAPES)
        use_year = np.array([np.isin(range(span.first, span.last + 1), own) for own in fitted])
        block = replace(block, in_span=block.in_span | use_year[:, span.year_of_day])
        weather = borrowing.with_lent_weather(conn, block, fit).weather

        days = _as_cached(block, weather)[:, span.common_days].reshape(len(sites), len(span), 365)
        use_year = use_year[:, min(every) - span.first : max(every) - span.first + 1]
        block = block.during(Years(min(every), max(every)))
        normals = _normals(conn, block, weather.during(block.span), fit, use_year)
        for row, (key, years) in enumerate(zip(keys, fitted, strict=True)):
            cached = store.CachedWeather(span.first, years, days[row].T)
            store.save_weather(conn, key, cached, pack(normals, row))


def _as_cached(block: StationBlock, weather: FieldWeather) -> NDArray[np.void]:
    days = np.zeros(block.in_span.shape, store.CACHED_DAY)
    days["is_missing"] = np.isnan(weather.precip_mm + weather.et0_mm + weather.temperature_c)
    days["is_from_normals"] = weather.is_from_normals
    elements = {name: getattr(weather, name) for name in Member._fields}
    elements["supply_mm"] = block.effective_mm + np.nan_to_num(block.records.given_mm)
    for name, values in elements.items():
        parts = np.rint(store.PARTS_OF_A_UNIT[name] * np.nan_to_num(values))
        days[name] = np.minimum(parts, np.iinfo(days.dtype[name]).max)
    return days


def _element(days: NDArray[np.void], name: str) -> FloatArray:
    return np.asarray(days[name] / store.PARTS_OF_A_UNIT[name])


def _cached_days(
    conn: Connection, keys: Sequence[int], ahead: Window
) -> dict[int, store.CachedWeather]:
    """Return the same days of each cached year. These have 365, so a leap day repeats another."""
    first = int(ahead.slot[0])
    place = ahead.slot - first + 365 * ahead.year_of_day
    found = store.read_weather(conn, keys, first, int(place[-1]) + 1)
    return {key: cached._replace(days=cached.days[place]) for key, cached in found.items()}


def _normals(
    conn: Connection,
    block: StationBlock,
    weather: FieldWeather,
    fit: FitArrays,
    use_year: BoolArray,
) -> Arrays:
    """Return what is usual, by (station, day of a 365-day year)."""
    unbroken = weather._replace(is_own_record=np.zeros(block.in_span.shape, bool))
    grade = apply_grade(unbroken, block.fields, GradeParameters.from_arrays(fit))[0].grade
    is_borrowed = borrowing.is_borrowed(fit)
    own = [site.station_key for site in block.sites]
    measured = np.where(is_borrowed, fit["loan_sources"][:, 0, 0], own).astype(int)
    heat = fits.read_normals(conn, measured.tolist())
    return {
        "et0_mm": daily_normal(weather.et0_mm, use_year, block.years),
        "mean_c": np.where(
            is_borrowed[:, None],
            daily_normal(weather.temperature_c, use_year, block.years),
            (heat["tmax_c"] + heat["tmin_c"]) / 2,
        ),
        "range_c": heat["tmax_c"] - heat["tmin_c"],
        "share_dry": daily_normal((grade >= 2) + 0 * grade, use_year, block.years),
    }


def _latest_issues(
    conn: Connection, settings: Settings, sites: Sequence[Site], day: date
) -> dict[int, Issue]:
    """Return each station's latest forecast up to the day, unless that is stale.

    A station whose observations end on the day may take a later issue, if it has no other.
    """
    keys, oldest = [s.station_key for s in sites], day - timedelta(settings.forecast_stale_days)
    found = {one.station_key: one for one in forecasts.read_latest(conn, keys, oldest, day, day)}
    late = [s.station_key for s in sites if s.last_date <= day and s.station_key not in found]
    later = forecasts.read_latest(conn, late, day, day + _LONGEST_DELAY, day)
    return found | {one.station_key: one for one in later}


def _rain_quantiles(conn: Connection, issues: Sequence[Issue], day: date) -> dict[int, FloatArray]:
    """Return by station key the quantiles that correct these issues, from days up to this one."""
    sources = {one.station_key: one.source for one in issues}
    known = store.read_bias(conn, sources, day - _BIAS_REFITTED_AFTER, day)
    due = {key: source for key, source in sources.items() if key not in known}
    if not (past := store.read_past_rain(conn, due, day - _BIAS_MEMORY, day, _ENOUGH_ISSUES)):
        return known
    span = Window(day - _BIAS_MEMORY, day + timedelta(store.BIAS_LEAD_DAYS))
    found = observations.read_weather(conn, ["precip_mm"], list(past), span.first_day, day)
    observed_mm = lay_out(found, len(past), span)["precip_mm"]
    for (key, (issued, forecast_mm)), own_mm in zip(past.items(), observed_mm, strict=True):
        gauge_mm = own_mm[span.place(issued)[:, None] + 1 + np.arange(store.BIAS_LEAD_DAYS)]
        if (~np.isnan(forecast_mm + gauge_mm)).any(axis=1).sum() >= _ENOUGH_ISSUES:
            known[key] = fit_rain_quantiles(forecast_mm, gauge_mm)
            store.save_bias(conn, key, due[key], day, known[key])
    return known


def _as_members(
    issue: Issue, rain_quantiles: FloatArray | None, site: Site, span: Window, normals: Arrays
) -> FloatArray:
    """Turn an issue's values into (member, element of a Member, day), NaN where it is silent."""
    age = (span.first_day - issue.issued).days - 1
    given = issue.values[..., max(age, 0) : age + len(span.days)]
    if age < 0:
        given = np.pad(given, ((0, 0), (0, 0), (-age, 0)), constant_values=np.nan)
    days = given.shape[2]
    precip_mm, tmax_c, tmin_c, rh_pct, wind_ms, sunshine_h, solar_mj = given
    if rain_quantiles is not None:
        precip_mm = matched_rain(precip_mm, rain_quantiles)
    usual = {name: daily[:days] for name, daily in normals.items()}
    mean_c = (tmax_c + tmin_c) / 2
    et0_mm = scaled_et0(usual["et0_mm"], mean_c, tmax_c - tmin_c, usual["mean_c"], usual["range_c"])
    if (is_whole := ~np.isnan(rh_pct + wind_ms + np.fmax(sunshine_h, solar_mj))).any():
        by_penman = reference_et(
            tmax_c,
            tmin_c,
            day_of_year=span.day_of_year[:days],
            lat_deg=site.lat,
            elevation_m=site.elevation_m or 0,
            wind_height_m=10,  # Whatever the height of the station's own.
            sunshine_h=sunshine_h,
            solar_mj=solar_mj,
            rh_pct=rh_pct,
            wind_ms=wind_ms,
        )
        et0_mm = np.where(is_whole, by_penman, et0_mm)
    return np.stack([precip_mm, et0_mm, mean_c], axis=1)
