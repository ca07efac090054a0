"""An explanation as text for a person."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from drought_ops._cli.common import print_table

if TYPE_CHECKING:
    from drought_ops._pipeline.explain import Explanation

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


def print_explanation(found: Explanation) -> None:
    station, day = found.station, found.day
    label = "SYNTHETIC DATA. " if found.is_synthetic else ""
    print(f"{label}{found.station_id} {station['name'] or ''} on {found.date}".replace("  ", " "))
    water = "rain-fed" if station["is_rain_fed"] else "irrigated"
    print(
        f"Cropping {station['cropping']}, {station['irrigation_schedule'] or water}; "
        f"{station['soil_texture']}, field capacity {station['field_capacity_pct']:g}%, "
        f"wilting point {station['wilting_point_pct']:g}%."
    )
    print(f"\nGrade: {found.grade_name}")
    if found.basis:
        print(f"Basis: {found.basis} = {found.value:.2f}, because {_WHY[found.basis]}.")
        limits = ", ".join(f"{name} {limit:g}" for name, limit in found.thresholds.items())
        print(f"Thresholds, at or below: {limits}.")
        print(_WORKING[found.basis].format(**found.terms))
    else:
        print(f"Reason: {found.null_reason}.")
    if found.basis == "rsm":
        readings = [r for r in found.soil_readings if r["date"] == found.terms["measured_on"]]
        _table(("site_id", "depth_cm", "vwc_pct", "relative_pct"), readings)
    elif day.get("crop"):
        _table((*_WEEK, "m_pdsi_scaled", "rainfed_m_pdsi_scaled"), found.weeks)
    if found.season_index:
        _print_season(found)
    _print_calibration(found)
    for note in found.notes:
        print(f"Note: {note}")


def _print_season(found: Explanation) -> None:
    day = found.day
    print(f"\nSeason grade: {found.season_grade_name}, the worst {found.season_index} event so far")
    critical = ", water-critical" if day["is_critical_stage"] else ""
    print(f"{day['crop']}, day {day['season_day']}, {day['stage']}{critical}; Kc {day['kc']:.2f}.")
    if day["cwdi_wp"] is not None:
        print(
            f"Since emergence the crop needed {day['demand_mm']:.0f} mm and had "
            f"{day['supply_mm']:.0f} mm: cwdi_wp = {day['cwdi_wp']:.2f}."
        )
    if found.events:
        _table(list(found.events[0]), found.events)


def _print_calibration(found: Explanation) -> None:
    part = "palmer_irrigated" if found.day.get("crop") else "mci"
    for fit in (fit for fit in found.calibration if fit["part"] == part):
        years = fit["years_used"]
        used = f"{len(years)} years, {years[0]}-{years[-1]}" if years else fit["reason"]
        print(f"\nCalibration {fit['version']}: {used}.")


def _table(columns: Sequence[str], records: Sequence[dict[str, Any]]) -> None:
    def cell(name: str, value: Any) -> Any:
        digits = 1 if name.endswith(("_mm", "_pct")) else 0 if name.endswith("_cm") else 2
        return f"{value:.{digits}f}" if isinstance(value, float) else value

    print()
    print_table(columns, ([cell(name, record[name]) for name in columns] for record in records))
