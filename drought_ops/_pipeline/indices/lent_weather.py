"""The weather that a station takes from the lenders named in its fit.

It depends on that fit and on the lenders' observations alone. So a lender can be refitted, moved or
closed, and no day that was computed from it goes out of date.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Connection

from drought_ops._pipeline.indices import root_zone
from drought_ops._pipeline.indices.block import Block, et0_and_temperature, lay_out
from drought_ops._pipeline.indices.day_state import BALANCES, Carry, resume
from drought_ops._pipeline.indices.periods import Fit, Rows
from drought_ops._pipeline.indices.seasons import crop_days
from drought_ops._settings import Settings
from drought_ops._store.indices import columns as flags
from drought_ops._store.inputs import observations
from drought_ops._store.inputs.marks import SPIN_UP
from drought_ops._store.inputs.sites import Site
from drought_ops.science._arrays import BoolArray, FloatArray, IntArray
from drought_ops.science._borrowing import ELEMENTS, ET0, MONTHS, RAIN, TEMPERATURE, adjusted
from drought_ops.science._calendar import Days, Window

LENDERS = 4
SOURCE = ("station_key", "lat", "elevation_m", "wind_height_m")  # All that its ET0 needs.
SHAPES = {
    "loan_sources": (LENDERS, len(SOURCE)),
    "loan_adjustments": (LENDERS, ELEMENTS, MONTHS),
    "loan_normals": (ELEMENTS, MONTHS),
}


def is_borrowed(fit: Fit) -> BoolArray:
    return np.asarray(~np.isnan(fit["loan_sources"][:, 0, 0]))


def month_of(span: Days) -> IntArray:
    return np.asarray(span.days.astype("M8[M]").astype(np.int64) % MONTHS)


def observed(conn: Connection, sources: FloatArray, span: Days, wanted: BoolArray) -> FloatArray:
    """Return (source, element, day) weather on the wanted days. A station is read only once."""
    distinct, which = np.unique(np.nan_to_num(sources), axis=0, return_inverse=True)
    first, last = np.full(len(distinct), len(span.days) - 1), np.zeros(len(distinct), int)
    np.minimum.at(first, which, wanted.argmax(axis=1))
    np.maximum.at(last, which, len(span.days) - 1 - wanted[:, ::-1].argmax(axis=1))
    keys, lat, elevation_m, wind_height_m = distinct.T
    found = observations.read_weather(
        conn,
        list(observations.ELEMENTS),
        keys.astype(int).tolist(),
        span.days[first].tolist(),
        span.days[last].tolist(),
    )
    weather = lay_out(found, len(distinct), span)
    derived = et0_and_temperature(span, weather, lat, elevation_m, wind_height_m)
    stacked = np.stack([weather["precip_mm"], *derived], axis=1)
    return np.where(wanted[:, None], stacked[which], np.nan)


def fill_from_lenders(
    conn: Connection, weather: FloatArray, loan: Fit, span: Days, wanted: BoolArray
) -> None:
    """Give each wanted gap the adjusted value of the first lender that has one."""
    month = month_of(span)
    for rank in range(LENDERS):
        sources = loan["loan_sources"][:, rank]
        lacks = wanted & np.isnan(weather).any(axis=1)
        if (rows := lacks.any(axis=1) & ~np.isnan(sources[:, 0])).any():
            found = observed(conn, sources[rows], span, lacks[rows])
            found = adjusted(found, loan["loan_adjustments"][rows, rank].take(month, axis=-1))
            weather[rows] = np.where(np.isnan(weather[rows]), found, weather[rows])


def fill_from_normals(
    weather: FloatArray, loan: Fit, span: Days, wanted: BoolArray
) -> NDArray[np.int32]:
    """Fill the wanted gaps that are left, and return their flags."""
    is_gap = np.isnan(weather) & wanted[:, None]
    row, element, day = np.nonzero(is_gap)
    weather[is_gap] = loan["loan_normals"][row, element, month_of(span)[day]]
    return _flagged(is_gap, flags.PRECIP_FROM_NORMALS, flags.TEMPERATURE_FROM_NORMALS)


def usual_block(
    settings: Settings,
    sites: Sequence[Site],
    span: Days,
    in_span: BoolArray,
    weather: FloatArray,
    source: NDArray[np.int32],
) -> Block:
    """Return stations' fields under this weather, on their usual calendar and schedule."""
    croppings, provinces = [s.cropping for s in sites], [s.calendar_province for s in sites]
    rain_mm, et0_mm, temperature_c = (
        np.where(in_span, weather[:, element], np.nan) for element in range(ELEMENTS)
    )
    has_schedule = np.array([[site.irrigation_schedule is not None] for site in sites])
    unknown = np.full(in_span.shape, np.nan)
    return Block(
        settings=settings,
        sites=sites,
        span=span,
        in_span=in_span,
        flags=source,
        precip_mm=rain_mm,
        effective_mm=unknown,
        corrected_mm=unknown,
        temperature_c=temperature_c,
        et0_mm=et0_mm,
        crops=crop_days(settings, span, croppings, None, provinces),
        recorded_irrigation_mm=unknown,
        is_irrigated=np.repeat(has_schedule, len(span.days), axis=1),
        irrigation_total_mm=np.full((len(sites), span.year_of_day[-1] + 1), np.nan),
    )


def completed(conn: Connection, block: Block, fit: Fit) -> Block:
    """Return the block as the root zone sees it. The papers' indices borrow nothing."""
    if not (rows := is_borrowed(fit)).any():
        return block
    wanted = block.in_span & rows[:, None]
    weather = np.stack([block.precip_mm, block.et0_mm, block.temperature_c], axis=1)
    was_gap = np.isnan(weather)
    fill_from_lenders(conn, weather, fit, block.span, wanted)
    is_lent = was_gap & ~np.isnan(weather)
    source = _flagged(is_lent, flags.PRECIP_FROM_NEIGHBOURS, flags.TEMPERATURE_FROM_NEIGHBOURS)
    source |= fill_from_normals(weather, fit, block.span, wanted)
    return replace(
        block,
        flags=block.flags | source,
        precip_mm=weather[:, RAIN].copy(),
        et0_mm=weather[:, ET0].copy(),
        temperature_c=weather[:, TEMPERATURE].copy(),
    )


def show(days: Rows, block: Block, fit: Fit) -> None:
    """Put the weather of a completed block, and where it came from, into its daily rows."""
    columns = days.columns
    columns["is_borrowed"] = block.in_span & is_borrowed(fit)[:, None]
    is_estimated = columns["is_borrowed"] & block.has(flags.ESTIMATED)
    is_graded = (columns["grade"] >= 0) & columns["is_by_root_zone"]
    columns["rests_on_estimates"] |= is_estimated
    columns["is_grade_estimated"] |= is_estimated & is_graded
    columns["flags"] = columns["flags"] | block.flags
    columns["precip_mm"], columns["et0_mm"] = block.precip_mm, block.et0_mm


def spin_up(conn: Connection, block: Block, fit: Fit, carry: Carry) -> None:
    """Start the borrowers whose record begins in the block with the water of the time before."""
    first_days = np.array([site.first_date for site in block.sites], "M8[D]")
    is_due = is_borrowed(fit) & (first_days >= block.span.days[0])
    first_years = first_days.astype("M8[Y]")
    for year in np.unique(first_years[is_due]):
        rows = np.flatnonzero(is_due & (first_years == year))
        own, firsts = {name: values[rows] for name, values in fit.items()}, first_days[rows, None]
        span = Window(firsts.min().item() - SPIN_UP, firsts.max().item())
        wanted = (span.days >= firsts - np.timedelta64(SPIN_UP.days, "D")) & (span.days < firsts)
        weather = np.full((len(rows), ELEMENTS, len(span.days)), np.nan)
        fill_from_lenders(conn, weather, own, span, wanted)
        # Until a lender first reports, the usual state is a better start than normals make.
        wanted &= np.logical_or.accumulate(~np.isnan(weather).any(axis=1), axis=1)
        source = fill_from_normals(weather, own, span, wanted)
        sites = [block.sites[row] for row in rows.tolist()]
        before = usual_block(block.settings, sites, span, wanted, weather, source)
        ended = resume([None] * len(rows), span.place(firsts))
        root_zone.run_days(before, own, np.zeros(wanted.shape, bool), ended)
        for name in BALANCES:
            carry.start[name][rows] = ended.kept["managed" if name == "corrected" else name][:, 0]


def _flagged(is_filled: BoolArray, rain: int, temperature: int) -> NDArray[np.int32]:
    return flags.pack_flags({rain: is_filled[:, RAIN], temperature: is_filled[:, ET0]})
