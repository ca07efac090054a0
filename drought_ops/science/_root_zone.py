"""The daily water balance of a field (FAO-56, chapters 7 and 8), dry or ponded.

The soil is a stack of 10 cm layers. The roots reach into more of them as the crop grows, and
those below are the deeper store. Water is counted in mm above the wilting point.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from drought_ops.science._arrays import BoolArray, FloatArray, IntArray, inlined, kernel

LAYER_M = 0.1
LAYERS = 15
TOPSOIL_LAYERS = 5  # The 50 cm in which Chinese stations measure soil water.
BARE_KCB = 0.15  # Dry bare soil still gives off this share of ET0.
RESERVE_MM = 800.0
NEGLIGIBLE_MM = 1e-6
BARE_DEPTH_M = 0.3  # Between two crops.
GRASS_KCB, GRASS_DEPTH_M = 0.85, 1.0  # Where none is grown.
USUAL_DEPLETION_FRACTION = 0.55

_METRE_LAYERS = 10
_PLOUGH_LAYERS = 3
_ABOVE_CAPACITY_MM = 10.0  # What a layer can hold for a while beyond field capacity.
_DRAINS_A_DAY = 0.5
_EVENS_OUT_A_DAY = 0.02  # Of the difference in wetness between two layers.
_ROOT_TAPER = 8 / 9  # The quarters of the root zone give 40, 30, 20 and 10%.
_MELT_MM_PER_C = 3.0
_GROUND_LAG_DAYS = 7.0
_RESERVE_SPILLS_A_DAY = 0.05
_SHORTEST_TURN_DAYS = 7.0
_REFILL_BELOW_MM, _REFILL_TO_MM = 10.0, 40.0
_PUDDLING_MM = 25.0  # What sinks away before the plough pan is sealed.
_NEED_MEMORY_DAYS = 20.0
_KEPT_RAIN_MM = 50.0

STATE = np.dtype(
    [
        ("has_started", "<f8"),  # Until then, a day with weather starts from the usual state.
        ("layers_mm", "<f8", (LAYERS,)),
        ("snow_mm", "<f8"),
        ("pond_mm", "<f8"),
        ("is_puddled", "<f8"),
        ("surface_depletion_mm", "<f8"),  # FAO-56's De
        ("ground_c", "<f8"),  # The air's temperature, lagged.
        ("reserve_mm", "<f8"),
        ("recent_need_mm", "<f8"),
        ("stage", "<f8"),  # The schedule's latest stage to be watered this year, from 0,
        ("turns", "<f8"),  # and how often it was.
        ("owed_mm", "<f8"),  # What is left of the turn under way,
        ("rate_mm", "<f8"),  # and its daily part.
        ("year_mm", "<f8"),  # Irrigation so far this year.
    ]
)
BalanceState = NDArray[np.void]


class Texture(NamedTuple):
    field_capacity_pct: float  # These two are the defaults of the top metre.
    wilting_point_pct: float
    readily_evaporable_mm: float  # REW, table 19
    retention_mm: float  # of the curve numbers 50, 63 and 72
    percolation_mm: float  # a day, under a pond


TEXTURES = {
    "sand": Texture(18.0, 6.0, 6.0, 250.0, 6.0),
    "loam": Texture(32.0, 12.0, 9.0, 150.0, 2.0),
    "clay": Texture(36.0, 18.0, 10.0, 100.0, 1.5),
}


class Forcing(NamedTuple):
    """By station and day, but for `slot`: the day's place in a 365-day year."""

    precip_mm: FloatArray
    et0_mm: FloatArray
    temperature_c: FloatArray
    slot: IntArray


class Cover(NamedTuple):
    """What stands on the field, by station and day."""

    kcb: FloatArray  # The basal coefficient; on a flooded paddy, the whole Kc.
    root_depth_m: FloatArray
    depletion_fraction: FloatArray  # FAO-56's p
    has_crop: BoolArray
    bund_mm: FloatArray  # The deepest pond; 0 unless the field is a flooded paddy.
    is_drained: BoolArray  # A paddy that is left dry on purpose.


class Soil(NamedTuple):
    """By station."""

    capacity_mm: FloatArray  # (station, layer): field capacity less wilting point
    wilting_mm: FloatArray  # in the top metre
    evaporable_mm: FloatArray  # TEW, eq. 73
    readily_evaporable_mm: FloatArray  # REW, table 19
    retention_mm: FloatArray  # The curve number method's S, for a half-full plough layer.
    percolation_mm: FloatArray  # a day, under a pond
    kc_max: FloatArray  # eq. 72


class Watering(NamedTuple):
    """Schedules are padded with stages that have no quota, and sorted by their windows."""

    given_mm: FloatArray  # (station, day); NaN on the days to simulate
    year_cap_mm: FloatArray  # (station, day); NaN if unknown
    is_auto: BoolArray
    windows: IntArray  # (station, stage, [first, last]), in slots
    quotas_mm: FloatArray  # (station, stage, turn)
    threshold: FloatArray  # (station, stage), a share of field capacity


class Steering(NamedTuple):
    """Where the water is set from outside the balance. Either way it counts as a correction."""

    restarts: BoolArray  # (station, day): the day starts from the usual state
    usual_mm: FloatArray  # (station, slot, [topsoil, reserve])
    topsoil_mm: FloatArray  # (station, day): the day ends with this in the topsoil, unless NaN


class DailyBalance(NamedTuple):
    """By station and day, in mm. NaN on a day without weather, which changes nothing.

    precipitation + irrigation + correction = ETa + runoff + drainage + the change in `stored_mm`
    """

    irrigation_mm: FloatArray
    correction_mm: FloatArray
    eta_mm: FloatArray
    runoff_mm: FloatArray
    drainage_mm: FloatArray
    stored_mm: FloatArray  # Soil, snow and pond at the day's end.
    etc_mm: FloatArray  # ET had the crop lacked nothing.
    root_zone_mm: FloatArray
    capacity_mm: FloatArray  # TAW, eq. 82
    topsoil_mm: FloatArray
    need_mm: FloatArray  # Dry land: the depletion once past RAW. Paddy: the day's refill.
    pond_loss_mm: FloatArray  # To the crop, to percolation and to soaking; 0 unless flooded.
    shortfall_mm: FloatArray  # That loss less the rain that the pond keeps.
    recent_need_mm: FloatArray  # A fading mean of what a standing pond would have lacked.
    reserve_mm: FloatArray
    ground_c: FloatArray


def basal_kc(kc: FloatArray) -> FloatArray:
    """Return Kcb from the single Kc, as FAO-56's tables 12 and 17 pair them. NaN stays NaN."""
    return np.maximum(kc - np.interp(kc, [0.3, 1.2], [0.15, 0.05]), BARE_KCB)


def water_stress(root_zone_mm: Any, capacity_mm: Any, depletion_fraction: Any) -> FloatArray:
    """Return 1 - Ks (eq. 84): 0 until the depletion passes RAW, 1 at the wilting point."""
    return np.asarray(np.maximum(1 - root_zone_mm / (capacity_mm * (1 - depletion_fraction)), 0))


def layered_soil(
    field_capacity_pct: FloatArray,
    wilting_point_pct: FloatArray,
    *,
    readily_evaporable_mm: FloatArray,
    retention_mm: FloatArray,
    percolation_mm: FloatArray,
    surface_m: float = LAYER_M,
    kc_max: float = 1.2,
) -> Soil:
    """Return soils from volumetric percentages by (station, layer), or (station, 1) if uniform."""
    shape = len(field_capacity_pct), LAYERS
    full, wilting = (np.broadcast_to(pct, shape) for pct in (field_capacity_pct, wilting_point_pct))
    evaporable_mm = 10 * surface_m * (full[:, 0] - 0.5 * wilting[:, 0])
    return Soil(
        np.ascontiguousarray(10 * LAYER_M * (full - wilting)),
        10 * LAYER_M * wilting[:, :_METRE_LAYERS].sum(axis=1),
        evaporable_mm,
        np.minimum(readily_evaporable_mm, 0.9 * evaporable_mm),
        retention_mm,
        percolation_mm,
        np.full(shape[0], kc_max),
    )


def first_state(soil: Soil, layers_mm: FloatArray) -> BalanceState:
    """Return thawed fields with this water, a dry surface, and no irrigation under way."""
    state = np.zeros(len(layers_mm), STATE)
    state["layers_mm"], state["surface_depletion_mm"] = layers_mm, soil.evaporable_mm
    state["has_started"] = 1
    return state


def unwatered(shape: tuple[int, ...]) -> Watering:
    """Return no irrigation at all, apart from the refilling of paddies."""
    unknown, stations = np.full(shape, np.nan), shape[0]
    return Watering(
        unknown,
        unknown,
        np.zeros(stations, bool),
        np.zeros((stations, 0, 2), np.int64),
        np.zeros((stations, 0, 1)),
        np.zeros((stations, 0)),
    )


def unsteered(shape: tuple[int, ...]) -> Steering:
    return Steering(np.zeros(shape, bool), np.zeros((shape[0], 365, 2)), np.full(shape, np.nan))


def run_balance(
    weather: Forcing,
    cover: Cover,
    soil: Soil,
    watering: Watering,
    steering: Steering,
    start: BalanceState,
) -> tuple[DailyBalance, BalanceState]:
    """Return the days, and the state after the last."""
    days = DailyBalance(*(np.empty(weather.precip_mm.shape) for _ in DailyBalance._fields))
    state = start.copy()
    _run(weather, cover, soil, watering, steering, state, days)
    return days, state


@inlined
def _total(values: FloatArray, layers: int) -> float:
    total = 0.0
    for i in range(layers):
        total += values[i]
    return total


@inlined
def _rooted(values: FloatArray, depth_m: float) -> float:
    reach, total = depth_m / LAYER_M, 0.0
    for i in range(LAYERS):
        total += values[i] * min(max(reach - i, 0.0), 1.0)
    return total


@inlined
def _soak(water: FloatArray, capacity: FloatArray, mm: float, first: int, rate: float) -> float:
    """Pass water down from a layer, each draining at the rate. Return what leaves the last."""
    for i in range(first, LAYERS):
        excess = water[i] + mm - capacity[i]
        passed = 0.0
        if excess > 0:
            passed = excess - (1 - rate) * min(excess, _ABOVE_CAPACITY_MM)
        water[i] += mm - passed
        mm = passed
    return mm


@inlined
def _top_up(water: FloatArray, capacity: FloatArray, mm: float, layers: int) -> float:
    """Share water among layers by their room, and return what finds none."""
    room = 0.0
    for i in range(layers):
        room += max(capacity[i] - water[i], 0.0)
    share = min(mm / room, 1.0) if room > 0 else 0.0
    for i in range(layers):
        water[i] += share * max(capacity[i] - water[i], 0.0)
    return max(mm - room, 0.0)


@inlined
def _transpire(water: FloatArray, mm: float, depth_m: float, weights: FloatArray) -> float:
    """Take water from the layers by their roots and their wetness. Return what was taken."""
    reach, total, taken = depth_m / LAYER_M, 0.0, 0.0
    taper = _ROOT_TAPER / reach
    for i in range(LAYERS):
        roots = min(max(reach - i, 0.0), 1.0) * max(1 - taper * (i + 0.5), 1 - _ROOT_TAPER)
        weights[i] = roots * water[i]
        total += weights[i]
    share = mm / total if total > 0 else 0.0
    for i in range(LAYERS):
        part = min(share * weights[i], water[i])
        water[i] -= part
        taken += part
    return taken


@inlined
def _evaporate(water: FloatArray, mm: float) -> float:
    left = mm
    for i in range(_PLOUGH_LAYERS):
        part = min(left, water[i])
        water[i] -= part
        left -= part
    return mm - left


@inlined
def _even_out(water: FloatArray, capacity: FloatArray, flows: FloatArray) -> None:
    for i in range(LAYERS - 1):
        difference = water[i] / capacity[i] - water[i + 1] / capacity[i + 1]
        flows[i] = _EVENS_OUT_A_DAY * difference * min(capacity[i], capacity[i + 1])
    for i in range(LAYERS - 1):
        water[i] -= flows[i]
        water[i + 1] += flows[i]


@inlined
def _storm_runoff(water: FloatArray, capacity: FloatArray, rain: float, retention: float) -> float:
    """The curve number equation, with a retention that shrinks as the plough layer fills."""
    if rain <= 0.1 * retention:
        return 0.0
    retention *= 1.5 - min(_total(water, _PLOUGH_LAYERS) / _total(capacity, _PLOUGH_LAYERS), 1.0)
    return max(rain - 0.2 * retention, 0.0) ** 2 / (rain + 0.8 * retention)


@kernel
def _start_turn(now: Any, plan: Watering, s: int, slot: int, wetness: float, room: float) -> None:
    """Begin the first turn that is due (Yang et al. 2017, eq. 12), spread over its window."""
    for stage in range(int(now.stage), plan.windows.shape[1]):
        done = int(now.turns) if stage == now.stage else 0
        first, last = plan.windows[s, stage, 0], plan.windows[s, stage, 1]
        if first <= slot <= last and wetness < plan.threshold[s, stage]:
            turns_left = np.count_nonzero(plan.quotas_mm[s, stage]) - done
            if turns_left > 0:
                now.stage, now.turns = stage, done + 1
                now.owed_mm = max(min(plan.quotas_mm[s, stage, done], room), 0.0)
                now.rate_mm = now.owed_mm / max((last - slot + 1) / turns_left, _SHORTEST_TURN_DAYS)
                return


@inlined
def _steer(water: FloatArray, capacity: FloatArray, target: float) -> float:
    """Move the topsoil's water to the target, no further than field capacity. Return the gain."""
    if np.isnan(target):
        return 0.0
    held = _total(water, TOPSOIL_LAYERS)
    if target < held:
        for i in range(TOPSOIL_LAYERS):
            water[i] *= max(target, 0.0) / max(held, 1e-9)
    elif target > held:
        _top_up(water, capacity, target - held, TOPSOIL_LAYERS)
    return _total(water, TOPSOIL_LAYERS) - held


class _OneDay(NamedTuple):
    """One station's day."""

    rain_mm: float
    melt_mm: float
    given_mm: float  # Irrigation that reaches the surface.
    et0_mm: float
    kcb: float
    depth_m: float
    stress_below_mm: float  # TAW - RAW


class _Flows(NamedTuple):
    eta_mm: float
    etc_mm: float
    runoff_mm: float
    drainage_mm: float


@inlined
def _thirst(water: FloatArray, capacity: FloatArray) -> float:
    """Return what would saturate the plough layer."""
    room = _total(capacity, _PLOUGH_LAYERS) - _total(water, _PLOUGH_LAYERS)
    return room + _PLOUGH_LAYERS * _ABOVE_CAPACITY_MM


@inlined
def _refill(now: Any, water: FloatArray, capacity: FloatArray, gain: float, bund: float) -> float:
    """Return what a paddy needs to stay ponded, given the day's net gain. At first, to soak it."""
    left = float(now.pond_mm + gain - _thirst(water, capacity))
    return min(_REFILL_TO_MM, bund) - left if left < min(_REFILL_BELOW_MM, bund) else 0.0


@inlined
def _ponded_day(
    now: Any,
    water: FloatArray,
    capacity: FloatArray,
    day: _OneDay,
    bund_mm: float,
    percolation_mm: float,
    scratch: FloatArray,
) -> _Flows:
    """The pond meets the crop's demand and keeps the plough layer saturated, while it lasts."""
    pond, etc = now.pond_mm + day.rain_mm + day.melt_mm + day.given_mm, day.kcb * day.et0_mm
    eta = min(etc, pond)
    pond -= eta
    for i in range(_PLOUGH_LAYERS):
        part = min(pond, capacity[i] + _ABOVE_CAPACITY_MM - water[i])
        water[i] += part
        pond -= part
    seepage = min(percolation_mm, pond)
    overflow = max(pond - seepage - bund_mm, 0.0)
    now.pond_mm, now.surface_depletion_mm = pond - seepage - overflow, 0.0
    drainage = _soak(water, capacity, seepage, _PLOUGH_LAYERS, _DRAINS_A_DAY)
    if eta < etc:
        ks = min(_rooted(water, day.depth_m) / day.stress_below_mm, 1.0)
        eta += _transpire(water, ks * (etc - eta), day.depth_m, scratch)
    return _Flows(eta, etc, overflow, drainage)


@inlined
def _dry_day(
    now: Any,
    water: FloatArray,
    capacity: FloatArray,
    day: _OneDay,
    surface: tuple[float, float, float, float],
    scratch: FloatArray,
) -> _Flows:
    """The dual coefficient method. Frozen soil takes water in, and neither dries nor drains."""
    evaporable, readily, retention, kc_max = surface
    ks = min(_rooted(water, day.depth_m) / day.stress_below_mm, 1.0)  # eq. 84
    kr = min((evaporable - now.surface_depletion_mm) / (evaporable - readily), 1.0)  # eq. 74
    runoff = _storm_runoff(water, capacity, day.rain_mm, retention)
    inflow = day.rain_mm + day.melt_mm + day.given_mm - runoff
    runoff += now.pond_mm  # A paddy that is drained or harvested lets its pond go.
    now.pond_mm, now.surface_depletion_mm = 0.0, max(now.surface_depletion_mm - inflow, 0.0)
    if now.ground_c < 0:
        return _Flows(0.0, 0.0, runoff + _soak(water, capacity, inflow, 0, 0.0), 0.0)

    water[0] += inflow
    kc_max = max(kc_max, day.kcb + 0.05)
    canopy = max((day.kcb - BARE_KCB) / (kc_max - BARE_KCB), 0.0)
    exposed = max(1 - canopy * np.sqrt(canopy), 0.01)  # eq. 75 and 76, for a crop 1 m high
    ke = min(kr * (kc_max - day.kcb), exposed * kc_max) if now.snow_mm == 0 else 0.0  # eq. 71
    evaporation = _evaporate(water, ke * day.et0_mm)
    now.surface_depletion_mm = min(now.surface_depletion_mm + evaporation / exposed, evaporable)
    demand = day.kcb * day.et0_mm
    transpiration = _transpire(water, ks * demand, day.depth_m, scratch)
    drainage = _soak(water, capacity, 0.0, 0, _DRAINS_A_DAY)
    _even_out(water, capacity, scratch)
    return _Flows(evaporation + transpiration, evaporation + demand, runoff, drainage)


@inlined
def _remember(now: Any, supply_mm: float, et0_mm: float, lack_mm: float) -> None:
    """The reserve stands for subsoil, ponds and reservoirs. It is outside the field's budget."""
    reserve = now.reserve_mm + supply_mm
    reserve -= et0_mm * min(reserve / RESERVE_MM, 1.0)
    now.reserve_mm = reserve - _RESERVE_SPILLS_A_DAY * max(reserve - RESERVE_MM, 0.0)
    now.recent_need_mm += (lack_mm - now.recent_need_mm) / _NEED_MEMORY_DAYS


@kernel
def _simulated_mm(
    now: Any,
    water: FloatArray,
    capacity: FloatArray,
    day: _OneDay,
    plan: Watering,
    wilting_mm: float,
    place: tuple[int, int, int],
    is_growing: bool,
) -> tuple[float, float]:
    """Water dry land. Return the day's irrigation, and the part for which the soil had no room.

    A turn reaches a district's fields over days, and wets each to depth. So it goes into the
    layers, and not onto the surface, which would then never dry.
    """
    (s, t, slot), layers = place, _METRE_LAYERS
    if plan.is_auto[s]:
        layers = min(int(np.ceil(day.depth_m / LAYER_M - 1e-9)), LAYERS)
        held, demand = _rooted(water, day.depth_m) + day.rain_mm, day.kcb * day.et0_mm
        if now.owed_mm <= 0 and is_growing and held - demand <= day.stress_below_mm:
            now.owed_mm = max(_rooted(capacity, day.depth_m) - held, 0.0)
            now.rate_mm = max(now.owed_mm / _SHORTEST_TURN_DAYS, 1.5 * demand)
    elif now.owed_mm <= 0:
        held, full = _total(water, layers), _total(capacity, layers)
        wetness = (held + wilting_mm) / (full + wilting_mm)
        _start_turn(now, plan, s, slot, wetness, full - held - day.rain_mm)
    irrigation = float(min(now.owed_mm, now.rate_mm))
    now.owed_mm -= irrigation
    if not np.isnan(plan.year_cap_mm[s, t]):
        irrigation = min(irrigation, max(plan.year_cap_mm[s, t] - now.year_mm, 0.0))
    return irrigation, _top_up(water, capacity, irrigation, layers) if irrigation > 0 else 0.0


@kernel
def _run_station(
    s: int,
    now: Any,
    weather: Forcing,
    cover: Cover,
    soil: Soil,
    plan: Watering,
    steering: Steering,
    out: DailyBalance,
) -> None:
    water, capacity, scratch = now.layers_mm.copy(), soil.capacity_mm[s], np.empty(LAYERS)
    surface = (
        soil.evaporable_mm[s], soil.readily_evaporable_mm[s], soil.retention_mm[s], soil.kc_max[s]
    )  # fmt: skip
    percolation, has_plan = soil.percolation_mm[s], plan.is_auto[s] or plan.quotas_mm[s].any()
    for t in range(len(weather.slot)):
        precip, et0 = weather.precip_mm[s, t], weather.et0_mm[s, t]
        air_c, slot = weather.temperature_c[s, t], weather.slot[t]
        if slot == 0:
            now.stage, now.turns, now.year_mm = 0.0, 0.0, 0.0
        if np.isnan(precip + et0 + air_c):
            for column in out:
                column[s, t] = np.nan
            continue
        correction = 0.0
        if steering.restarts[s, t] or not now.has_started:
            now.has_started = 1.0
            before = _total(water, LAYERS)
            wetness = steering.usual_mm[s, slot, 0] / _total(capacity, TOPSOIL_LAYERS)
            for i in range(LAYERS):
                water[i] = min(wetness, 1.0) * capacity[i]
            now.reserve_mm = steering.usual_mm[s, slot, 1]
            correction = _total(water, LAYERS) - before

        now.ground_c += (air_c - now.ground_c) / _GROUND_LAG_DAYS
        rain = precip if air_c >= 0 else 0.0
        melt = min(now.snow_mm, _MELT_MM_PER_C * max(air_c, 0.0))
        now.snow_mm += precip - rain - melt

        kcb, depth_m, bund = cover.kcb[s, t], cover.root_depth_m[s, t], cover.bund_mm[s, t]
        taw, is_drained = _rooted(capacity, depth_m), cover.is_drained[s, t]
        stress_below = taw * (1 - cover.depletion_fraction[s, t])
        is_simulated = np.isnan(plan.given_mm[s, t])
        irrigation = on_surface = 0.0 if is_simulated else plan.given_mm[s, t]
        if bund > 0 or is_drained or not is_simulated:
            now.owed_mm = 0.0
        elif has_plan:
            day = _OneDay(rain, melt, 0.0, et0, kcb, depth_m, stress_below)
            is_growing = cover.has_crop[s, t] and now.ground_c >= 0
            irrigation, on_surface = _simulated_mm(
                now, water, capacity, day, plan, soil.wilting_mm[s], (s, t, slot), is_growing
            )

        if bund > 0:
            loss = kcb * et0 + percolation
            puddling, now.is_puddled = _PUDDLING_MM * (1 - now.is_puddled), 1.0
            need = _refill(now, water, capacity, rain + melt + irrigation - loss - puddling, bund)
            thirst = _thirst(water, capacity)
            irrigation = need if is_simulated else irrigation
            day = _OneDay(rain, melt, irrigation, et0, kcb, depth_m, stress_below)
            flows = _ponded_day(now, water, capacity, day, bund, percolation + puddling, scratch)
            kept_rain = max(rain + melt - flows.runoff_mm, 0.0)
            pond_loss = loss + puddling + max(thirst - _thirst(water, capacity), 0.0)
            lack, shortfall = loss - kept_rain, pond_loss - kept_rain
            held = _rooted(water, depth_m)
        else:
            day = _OneDay(rain, melt, on_surface, et0, kcb, depth_m, stress_below)
            flows = _dry_day(now, water, capacity, day, surface, scratch)
            # The recent need follows the weather, so that the dates of drainage cannot move it.
            lack = et0 + percolation - min(rain + melt, _KEPT_RAIN_MM)
            pond_loss = shortfall = 0.0
            now.is_puddled *= is_drained
            correction += _steer(water, capacity, steering.topsoil_mm[s, t])
            held = _rooted(water, depth_m)
            need = taw - held if held < stress_below and not is_drained else 0.0
        # What fills a paddy is drawn from the reserve, and adds nothing to it.
        _remember(now, rain + melt + (0.0 if bund > 0 or is_drained else irrigation), et0, lack)
        now.year_mm += irrigation

        # The daily parts of a turn can leave a rounding error for one more day.
        out.irrigation_mm[s, t] = irrigation if irrigation >= NEGLIGIBLE_MM else 0.0
        out.correction_mm[s, t] = correction
        out.eta_mm[s, t], out.etc_mm[s, t] = flows.eta_mm, flows.etc_mm
        out.runoff_mm[s, t], out.drainage_mm[s, t] = flows.runoff_mm, flows.drainage_mm
        out.stored_mm[s, t] = _total(water, LAYERS) + now.snow_mm + now.pond_mm
        out.root_zone_mm[s, t], out.capacity_mm[s, t] = held, taw
        out.topsoil_mm[s, t] = _total(water, TOPSOIL_LAYERS)
        out.need_mm[s, t], out.shortfall_mm[s, t] = need, shortfall
        out.pond_loss_mm[s, t] = pond_loss
        out.recent_need_mm[s, t], out.reserve_mm[s, t] = now.recent_need_mm, now.reserve_mm
        out.ground_c[s, t] = now.ground_c
    for i in range(LAYERS):
        now.layers_mm[i] = water[i]


@kernel
def _run(
    weather: Forcing,
    cover: Cover,
    soil: Soil,
    plan: Watering,
    steering: Steering,
    states: BalanceState,
    out: DailyBalance,
) -> None:
    for s in range(len(states)):
        _run_station(s, states[s], weather, cover, soil, plan, steering, out)
