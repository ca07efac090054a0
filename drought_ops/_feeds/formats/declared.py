"""Look-ups for what files call the crops, croppings and stages of the settings."""

from collections.abc import Iterable, Iterator, Mapping

from drought_ops._feeds.files.headers import squeeze, synonyms
from drought_ops._settings import Settings
from drought_ops.science._crops import Crop, Named, in_province, provinces_of, shipped


def spellings(declared: Mapping[str, Named]) -> dict[str, str]:
    """A key always names its own entry. Any other name goes to the first entry that has it."""
    known = {squeeze(key): key for key in declared}
    for key, entry in declared.items():
        for name in entry.spellings:
            known.setdefault(squeeze(name), key)
    return known


def calendars(settings: Settings, names: Iterable[str]) -> Iterator[tuple[str, Crop]]:
    """Yield each crop with its general calendar, and with that of every province."""
    for name in names:
        for province in (None, *provinces_of(name, settings.crops[name])):
            yield name, in_province(name, settings.crops[name], province)


def dated_stages(settings: Settings) -> dict[str, str]:
    """Return the stages whose start can be observed, with the endings that observers add."""
    dated = {name for crop in settings.crops.values() for name in crop.observable}
    for crop in settings.crops.values():
        dated.update(name for own in crop.provinces.values() for name in own.get("stages", ()))
    known = spellings({key: stage for key, stage in settings.stages.items() if key in dated})
    return {
        name.removesuffix("期") + ending: key
        for name, key in known.items()
        for ending in ("", "期", "普遍期")
    }


def yield_crops(settings: Settings) -> dict[str, str]:
    wider = {key: " ".join(names) for key, names in shipped("crops")["yield_names"].items()}
    return synonyms(wider) | spellings(settings.crops)
