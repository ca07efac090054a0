"""How large a run is. The targets are set for `full`; fixed costs weigh on the smaller sizes."""

from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Size:
    stations: int
    kernel_stations: int
    repeats: int
    days: int  # How many new days are timed. The seventh ends a week.
    copied_years: int  # How many of the archive's years the bare COPY moves.
    region_levels: tuple[str, ...]
    grid_km: int

    def with_stations(self, count: int | None) -> "Size":
        return replace(self, stations=count or self.stations)


SIZES = {
    "tiny": Size(12, 16, 1, 1, 4, ("province",), 200),
    "quick": Size(120, 200, 3, 3, 10, ("province", "prefecture", "county"), 40),
    "full": Size(2400, 600, 3, 6, 8, ("province", "prefecture", "county"), 10),
}
