"""The crops of `config.toml`, the index that judges each, and what bulletins call them."""

from collections.abc import Mapping
from typing import Self

from pydantic import model_validator

from drought_ops._errors import UsageError
from drought_ops._settings.event_indices import BASES, EVENT_INDICES, LEADING, Basis, EventIndex
from drought_ops.science._crops import Crop, CropLibrary, Named


class CropSettings(CropLibrary):
    def crops_of(self, cropping: str, province: str | None = None) -> dict[str, Crop]:
        """Return a station's crops with their calendars in its province."""
        if cropping not in self.croppings:
            raise UsageError(
                f"config.toml: croppings.{cropping} is missing, but stations use it. Declare it "
                "again, or load a site table that gives those stations another cropping."
            )
        try:
            return super().crops_of(cropping, province)
        except ValueError as error:
            place = f" in {province}" if province else ""
            raise UsageError(f"config.toml: croppings.{cropping}{place}: {error}") from None

    def season_index(self, cropping: str, *, is_rain_fed: bool) -> str:
        """Return the index whose events stand for a station's season.

        A crop's own index holds where that crop grows alone and on rain.
        """
        crops = [self.crops[name] for name in self.croppings[cropping].crops]
        if is_rain_fed and len(crops) == 1 and crops[0].rain_fed_index:
            return crops[0].rain_fed_index
        return LEADING["cropland" if crops else "other_land"]

    def crops_judged_by(self, index_name: str) -> dict[str, Crop]:
        return {name: c for name, c in self.crops.items() if c.rain_fed_index == index_name}

    @model_validator(mode="after")
    def _name_an_index(self) -> Self:
        allowed = [n for n, index in EVENT_INDICES.items() if index.stations == "named_by_crop"]
        for name, crop in self.crops.items():
            if crop.rain_fed_index not in (None, *allowed):
                raise ValueError(
                    f'crops.{name}.rain_fed_index: give {" or ".join(allowed)}, or "" for none'
                )
        return self


Names = dict[str, dict[str, str]]  # By key, such as crop.winter_wheat, and then by language.


def declared_names(settings: CropSettings) -> Names:
    groups: dict[str, Mapping[str, Named | Basis | EventIndex]] = {
        "crop": settings.crops,
        "stage": settings.stages,
        "basis": BASES,
        "index_long": EVENT_INDICES,
    }
    names = {
        f"{group}.{key}": {"zh": entry.name_zh, "en": entry.name_en}
        for group, entries in groups.items()
        for key, entry in entries.items()
    }
    for key, index in EVENT_INDICES.items():
        names[f"index_name.{key}"] = {"zh": index.symbol, "en": index.symbol}
        if index.stations == "named_by_crop":
            crops = settings.crops_judged_by(key).values()
            names[f"crops_of.{key}"] = {
                "zh": "、".join(crop.name_zh for crop in crops) or "指定作物",
                "en": " or ".join(crop.name_en for crop in crops) or "crops that name this index",
            }
    return names
