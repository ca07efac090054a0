"""The command `explain`, which puts a station's grade in words that a forecaster could repeat."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable, Iterator, Sequence
from statistics import NormalDist
from typing import TYPE_CHECKING, Annotated, Any

import typer

from drought_ops._cli.common import DateOption, JsonOption, open_monitor, print_json, print_table
from drought_ops._cli.products import GRADES

if TYPE_CHECKING:
    from drought_ops._pipeline.products.explain import Explanation

commands = typer.Typer()

_WHY = {
    "rsm": "a crop stands and the soil was measured within 10 days",
    "m_pdsi_scaled": "a crop stands and the soil was not measured within 10 days",
    "mci": "no crop stands, so this is meteorological drought only",
}
_WORKING = {
    "rsm": (
        "Measured on {measured_on}: the layers hold {mean_relative_pct:.1f}% of field capacity,\n"
        "times {stage_factor} for the crop's stage."
    ),
    "m_pdsi_scaled": (
        "Week to {week_end}: rain and irrigation gave {supply_mm:.1f} mm, where "
        "{appropriate_supply_mm:.1f} mm is climatically appropriate.\n"
        "m_pdsi = {memory} x {previous_m_pdsi:.2f} (the week before) + {k:.2f} (k) x "
        "{departure_mm:.1f} mm / {divisor} = {m_pdsi:.2f},\n"
        "times {seasonal_scale:.2f} for this time of year."
    ),
    "mci": (
        "Rain in the last 30, 90 and 150 days: {precip_30_days_mm:.1f}, {precip_90_days_mm:.1f} "
        "and {precip_150_days_mm:.1f} mm. ET0 in the last 30: {et0_30_days_mm:.1f} mm.\n"
        "mci = {ka} (Ka) x ({weights[spiw60]} x {spiw60:.2f} (SPIW60) + "
        "{weights[mi30]} x {mi30:.2f} (MI30) + {weights[spi90]} x {spi90:.2f} (SPI90) + "
        "{weights[spi150]} x {spi150:.2f} (SPI150))"
    ),
}
_WEEK = ("week_end", "precip_mm", "irrigation_mm", "pet_mm", "soil_water_mm", "departure_mm")
_HELD = {
    "moist": "the soil still holds too much water for a worse drought to be felt",
    "frost": "the ground is frozen, so nothing grows or dries",
    "rainfed": "the same field would be no worse without irrigation, and simulated irrigation "
    "never worsens a grade",
    "on_demand": "the field is taken to be watered whenever it needs it",
    "pace": "the grade worsens by at most one step a day",
}
_HELD_ON_A_PADDY = {
    "moist": "the paddy has lately needed too little water for a worse drought to be felt",
    "pace": "the grade worsens by at most one step a day, and not while the paddy is drained",
}
_BUDGET = {
    "precip_mm": "+ Rain and snow",
    "irrigation_mm": "+ Irrigation",
    "correction_mm": "+ Correction",
    "eta_mm": "- Evapotranspiration",
    "runoff_mm": "- Runoff",
    "drainage_mm": "- Drainage",
    "stored_change_mm": "= Change in store",
}


@commands.command()
def explain(
    station: Annotated[str, typer.Argument(metavar="STATION", help="The station's id.")],
    day: DateOption = None,
    as_json: JsonOption = False,
) -> None:
    """Show why a station has its grade: the water budget, the terms and the thresholds."""
    from drought_ops._pipeline.products import explain as step

    with open_monitor() as monitor:
        found = step.explain(monitor, station, day)
    if as_json:
        print_json(found)
    else:
        print_explanation(found)


def print_explanation(found: Explanation) -> None:
    station, is_by_root_zone = found.station, found.method.is_by_root_zone
    label = "SYNTHETIC DATA. " if found.is_synthetic else ""
    print(f"{label}{found.station_id} {station.name or ''} on {found.date}".replace("  ", " "))
    print(
        f"Cropping {station.cropping}, {_management(found)}; "
        f"{station.soil_texture}, field capacity {station.field_capacity_pct:g}%, "
        f"wilting point {station.wilting_point_pct:g}%."
    )
    if credit := station.grid_credit:
        print(f"GRIDDED WEATHER, not a gauge's. Source: {credit}.")
    is_borrowed = found.is_borrowed and is_by_root_zone
    print(f"\nGrade: {found.grade_name}{' (borrowed climatology)' if is_borrowed else ''}")
    if found.basis:
        _print_basis(found)
    else:
        print(f"Reason: {found.null_reason}.")
    if found.basis == "rsm":
        readings = [r for r in found.soil_readings if r["date"] == found.terms["measured_on"]]
        _print_records(("site_id", "depth_cm", "vwc_pct", "relative_pct"), readings)
    elif found.day.get("crop") and not is_by_root_zone:
        _print_records((*_WEEK, "m_pdsi_scaled", "rainfed_m_pdsi_scaled"), found.weeks)
    if found.day and is_by_root_zone:
        _print_wrapped([*_comparison_sentences(found), *_probe_sentences(found)])
    _print_budgets(found)
    if found.season_index:
        _print_season(found)
    if is_by_root_zone and (found.day.get("graded_index") is not None or found.basis == "dormant"):
        print()
        _print_wrapped(_event_sentences(found))
    if found.outlook:
        print()
        _print_wrapped(_outlook_sentences(found, found.outlook))
    if found.terms or found.day.get("cwdi_wp") is not None:
        _print_other_indices(found)
    _print_calibration(found)
    _print_wrapped(_lender_sentences(found))
    for note in found.notes:
        print(f"Note: {note}")


def _management(found: Explanation) -> str:
    day, schedule = found.day, found.station.irrigation_schedule
    if day.get("is_irrigation_recorded"):
        return "irrigated as recorded" if day["is_irrigated"] else "rain-fed as recorded"
    if schedule:
        return f"irrigation simulated by the schedule {schedule}"
    has_balance = day.get("root_zone_mm") is not None
    is_irrigated = day["is_irrigated"] if has_balance else not found.station.is_rain_fed
    return "irrigated" if is_irrigated else "rain-fed"


def _print_basis(found: Explanation) -> None:
    basis = found.basis or ""
    limits = ", ".join(f"{name} {limit:g}" for name, limit in found.thresholds.items())
    if basis in _WHY:
        why = _WHY[basis]
        if found.method.is_by_root_zone:
            why += ", and the station has no root-zone index"
        print(f"Basis: {basis} = {found.value:.2f}, because {why}.")
        print(f"Thresholds, at or below: {limits}.")
        print(_WORKING[basis].format(**found.terms))
    else:
        # Frozen ground has a grade, but no graded value.
        value = "" if found.value is None else f", with the graded value {found.value:.2f}"
        print(f"Basis: {basis}{value}.")
        print(f"Thresholds, at or below: {limits}.")
        _print_wrapped(_grade_sentences(found))


def _print_season(found: Explanation) -> None:
    day, is_by_rank = found.day, found.method.season_grade == "rank"
    rule = "by its rank" if is_by_rank else f"the worst {found.season_index} event"
    print(f"\nSeason grade: {found.season_grade_name}, {rule} so far")
    critical = ", water-critical" if day["is_critical_stage"] else ""
    print(f"{day['crop']}, day {day['season_day']}, {day['stage']}{critical}; Kc {day['kc']:.2f}.")
    if is_by_rank:
        _print_wrapped(_season_sentences(found))
    elif found.events:
        _print_records([name for name in found.events[0] if name != "grade_name"], found.events)


def _print_other_indices(found: Explanation) -> None:
    day, terms, is_by_root_zone = found.day, found.terms, found.method.is_by_root_zone
    print("\nOther indices, each on its own scale")
    daily = ("mci", "cwdi_pct", "cwdi_wp", "rsm_pct")
    _print_values("Day", day, daily if is_by_root_zone else (*daily, "root_zone_index"))
    for week in found.weeks[-1:]:
        weekly = ("pdsi", "sc_pdsi", "irr_pdsi", "m_pdsi", "m_pdsi_scaled")
        _print_values(f"Week to {week['week_end']}", week, weekly)
    for month in found.months:
        _print_values(f"Three months to {month['month']:%Y-%m}", month, ("spi", "spei", "speii"))
    for basis, term in (("mci", "ka"), ("m_pdsi_scaled", "k"), ("rsm", "measured_on")):
        if term in terms and basis != found.basis:
            _print_wrapped([_WORKING[basis].format(**terms).replace("\n", " ")])
    if day["cwdi_wp"] is not None:
        print(
            f"cwdi_wp: since emergence the crop needed {day['demand_mm']:.0f} mm and had "
            f"{day['supply_mm']:.0f} mm, by that index's own count."
        )
    if is_by_root_zone and found.events:
        worst = max(found.events, key=lambda event: event["grade"])["grade_name"]
        print(f"The season's worst {found.season_index} event, on its paper's scale: {worst}.")


def _print_values(label: str, record: dict[str, Any], names: Sequence[str]) -> None:
    if known := [f"{name} {record[name]:.2f}" for name in names if record[name] is not None]:
        print(f"{label}: {', '.join(known)}.")


def _print_calibration(found: Explanation) -> None:
    method = found.method
    part = method.fit_part_with_crop if found.day.get("crop") else method.fit_part_without_crop
    for fit in found.calibration:
        if fit.part == part:
            years = fit.years_used
            used = f"{len(years)} years, {years[0]}-{years[-1]}" if years else fit.reason
            print(f"\nCalibration {fit.version}: {used}.")


def _print_wrapped(sentences: Iterable[str]) -> None:
    for sentence in sentences:
        print(textwrap.fill(sentence, 100, subsequent_indent="  "))


def _print_records(columns: Sequence[str], records: Sequence[dict[str, Any]]) -> None:
    def cell(name: str, value: Any) -> Any:
        digits = 1 if name.endswith(("_mm", "_pct")) else 0 if name.endswith("_cm") else 2
        return f"{value:.{digits}f}" if isinstance(value, float) else value

    print()
    print_table(columns, ([cell(name, record[name]) for name in columns] for record in records))


def _grade_sentences(found: Explanation) -> Iterator[str]:
    day, is_paddy = found.day, found.basis == "paddy"
    if found.basis == "dormant":
        yield "The ground is frozen, so there is no crop drought, however dry the weather."
    quick = "The paddy's recent need of irrigation" if is_paddy else "The top 50 cm of soil"
    words = ("greater", "smaller") if is_paddy else ("drier", "wetter")
    yield f"{quick} is {_among(day['recent_index'], *words)} of baseline days at this time of year."
    slow = "ponds and reservoirs" if is_paddy else "the subsoil"
    yield (
        f"The reserve (half a year or more of supply, standing for {slow}) is "
        f"{_among(day['reserve_index'], 'lower', 'higher')}."
    )
    by_readings = ", and corrected by soil readings," if day["is_corrected"] else ""
    yield (
        f"Together{by_readings} they are {_among(day['root_zone_index'], 'drier', 'wetter')}: "
        "that is root_zone_index."
    )
    if is_paddy:
        yield "The supply itself is not observed: the model refills the paddy whenever it is low."
    elif found.basis == "root_zone":
        yield _water_left(found)
    if held_by := day["held_by"]:
        cause = (_HELD | _HELD_ON_A_PADDY if is_paddy else _HELD)[held_by]
        yield f"The index alone would give {found.terms['unheld_grade_name']}, but {cause}."
        return
    if found.grade:
        yield "The shortage is both unusual and felt, so the index gives the grade."
    elif found.basis != "dormant":
        what = "Such a shortage" if day["water_stress"] and day["crop"] else "That"
        yield f"{what} is not unusually dry for the time of year here, so it is no drought."
    if found.basis != "dormant" and day["graded_index"] - day["root_zone_index"] >= 0.005:
        yield (
            "The graded value is above the index, within the same grade, since it is held up by "
            "the water that is left, the day before, or the same field without irrigation."
        )


def _comparison_sentences(found: Explanation) -> Iterator[str]:
    day = found.day
    if day["is_irrigated"] and day["rainfed_grade"] is not None:
        yield f"Without irrigation the same field would be: {found.rainfed_grade_name}."
    yield f"The weather alone, by MCI, which knows no soil or crop: {found.mci_grade_name}."


def _print_budgets(found: Explanation) -> None:
    if not found.budgets:
        return
    titles = {"last_30_days": "Last 30 days", "season": "Season"}
    print()
    print_table(
        ["Water budget to 1.5 m, mm", *(titles[budget.period] for budget in found.budgets)],
        (
            [label, *(f"{round(getattr(one, name), 1) + 0:7.1f}" for one in found.budgets)]
            for name, label in _BUDGET.items()
        ),
    )
    if any(budget.correction_mm for budget in found.budgets):
        print("A correction is water added or taken to follow soil readings, or after a long gap.")
    for budget in found.budgets:
        if budget.missing_days:
            print(f"{titles[budget.period]}: {budget.missing_days} day(s) have no balance.")


def _season_sentences(found: Explanation) -> Iterator[str]:
    day, rank = found.day, found.season_rank
    if day["season_deficit_pct"] is None:
        return
    what = (
        "Since transplanting, rain has left {:.1f}% of the paddy's losses to irrigation"
        if found.basis == "paddy"
        else "Since emergence, {:.1f}% of the crop's demand has gone unmet"
    )
    yield what.format(day["season_deficit_pct"]) + ", weighted by stage."
    if day["is_borrowed"] and day["season_grade"] is not None:
        yield (
            "The season is ranked by the lender's baseline: among seasons simulated on its "
            "weather, and not among this station's own few."
        )
    elif rank:
        yield (
            f"By this day, {rank.drier} of {rank.seasons} other baseline seasons were drier; "
            f"their median was {rank.median_pct:.1f}%."
        )
        if day["is_irrigated"] and found.basis != "paddy":
            yield "Those are this field's own seasons, as it was irrigated, and not rain-fed ones."
        if rank.is_too_small:
            yield "The deficit is too small for the worse grade that its rank would give."


def _event_sentences(found: Explanation) -> Iterator[str]:
    event = found.ongoing_event
    if event is None:
        young = " A dry spell becomes one only once it has lasted and deepened."
        yield f"No root-zone event is under way.{young if found.grade else ''}"
        return
    rarity = ""
    if years := event["return_period_years"]:
        rarity = f"; about once in {years:.1f} years"
        if event["is_beyond_record"]:
            rarity = f"; rarer than once in {years:.0f} years"
    yield (
        f"Event {event['event_id']}: {event['grade_name']}, {event['duration_days']} days from "
        f"{event['start_date']} to {event['end_date']}, severity {event['severity']:.0f}{rarity}."
    )
    if event["grade"] != found.grade:
        yield "An event is graded by how rare its whole shortage is, and a day by its own water."
    if event["end_date"] < found.date:
        yield "It stays open until the relief has lasted."


def _probe_sentences(found: Explanation) -> Iterator[str]:
    if found.soil_readings:
        latest = found.soil_readings[-1]["date"]
        effect = "correct" if found.day.get("is_corrected") else "have not moved"
        yield f"Soil readings, the latest of {latest}, {effect} root_zone_index."
    for probe in found.probes:
        state = "set aside: it" if probe.is_set_aside else "not used yet: it is"
        yield (
            f"The probe of {probe.station_id} at {probe.depth_cm:g} cm is {state} "
            f"{probe.status} (since {probe.since})."
        )


def _lender_sentences(found: Explanation) -> Iterator[str]:
    if not found.lenders:
        return
    first, *others = found.lenders
    height = ""
    if above_m := round(first["above_lender_m"] or 0):
        height = f" and {abs(above_m)} m {'lower' if above_m > 0 else 'higher'}"
    yield (
        f"The root zone's climatology is borrowed from {first['lender_id']}, "
        f"{first['distance_km']:.0f} km away{height}: its rain times {first['rain_ratio']:.2f} "
        f"(from {first['shared_days']} shared days), its ET0 times {first['et0_ratio']:.2f}, and "
        f"its temperature {first['temperature_offset_c']:+.1f} C. Events get no return period."
    )
    if others:
        names = ", ".join(other["lender_id"] for other in others)
        yield f"Days that it lacks come from {names}."


def _among(score: float, low: str, high: str) -> str:
    share_pct = min(100 * NormalDist().cdf(abs(score)), 99)
    return f"at {score:+.2f}, {low if score < 0 else high} than {share_pct:.0f}%"


def _water_left(found: Explanation) -> str:
    day = found.day
    held = f"{day['root_zone_mm']:.0f} of the {day['root_zone_capacity_mm']:.0f} mm that it can"
    if not day["crop"]:
        return f"No crop stands. The root zone holds {held}."
    if day["water_stress"] < 0.005:
        return f"The root zone holds {held}, and the crop still transpires freely."
    return (
        f"The root zone holds {held}, which cuts the crop's transpiration by "
        f"{day['water_stress']:.0%}; {day['irrigation_need_mm']:.0f} mm would refill it."
    )


def _outlook_sentences(found: Explanation, outlook: dict[str, Any]) -> Iterator[str]:
    if outlook["null_reason"]:
        yield f"No outlook: {outlook['null_reason']}."
    else:
        yield from _chance_sentences(found, outlook)
    if (season := found.season_outlook) and not season["null_reason"]:
        chances = _listed([season[f"p_{name}"] for name in GRADES])
        yield f"The season's grade on {season['maturity_date']}, by climatology: {chances}."
    if (advice := found.irrigation_advice) and advice["advice"]:
        yield f"Advice, as guidance from a model: {_advice(advice)}."


def _chance_sentences(found: Explanation, outlook: dict[str, Any]) -> Iterator[str]:
    if outlook["issued"]:
        rain = "matched to this station's" if outlook["is_corrected"] else "not yet corrected"
        source = f"the forecast of {outlook['issued']} (its rain {rain}), and then climatology"
    else:
        source = f"climatology, because {outlook['why_climatology']}"
    yield f"Outlook of the root-zone grade, from {source}:"
    for days in (7, 14, 30):
        chances = [row["probability"] for row in found.chances if row["lead_days"] == days]
        yield f"  In {days} days: {_listed(chances)}."
    if outlook["p_relief_within_14"] is not None:
        yield (
            f"The chance that rain ends the drought is {outlook['p_relief_within_14']:.0%} within "
            f"14 days, and {outlook['p_relief_within_30']:.0%} within 30."
        )


def _listed(chances: list[float]) -> str:
    return ", ".join(f"{name} {p:.0%}" for name, p in zip(GRADES, chances, strict=True) if p)


def _advice(row: dict[str, Any]) -> str:
    amount = f"{row['amount_mm']:.0f} mm ({row['amount_m3_mu']:.0f} m3 a mu)"
    if row["is_paddy"]:
        return f"the paddy needs {f'about {amount}' if row['amount_mm'] else 'no water'} this week"
    if row["stress_date"] is None:
        return "no stress is likely within 30 days, or before maturity if that is sooner"
    stress = "the crop is short of water now"
    if row["stress_date"] > row["date"]:
        stress = f"without irrigation, stress begins about {row['stress_date']}"
    if row["advice"] == "not needed":
        return f"{stress}, but it is too near maturity to water"
    if row["advice"] == "wait for rain":
        return f"{stress}, but wait: enough rain is likely in the three days after"
    cut = row["likely_rain_mm"]
    held = f", which allows for {cut:.0f} mm of likely rain" if cut >= 1 else ""
    return f"{stress}; give {amount} on {row['due_date']}{held}"
