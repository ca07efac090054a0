"""Crops, their calendars in each province, croppings and irrigation schedules, as declared.

The shipped ones are in `crops.toml` and `calendars.toml`. The settings are built on these
records, so NumPy is not imported here.
"""

import re
import tomllib
from collections.abc import Iterator, Mapping
from datetime import date, timedelta
from functools import cache
from itertools import pairwise, permutations
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    ValidationError,
    field_validator,
    model_validator,
)

# An observed stage date further from the calendar's belongs to another crop.
LARGEST_SHIFT_DAYS = 60
# A computation resumes a year before a change, so a season must be shorter than that.
LONGEST_SEASON_DAYS = 350
PROVINCE = re.compile(r"[\u4e00-\u9fff]{2}|内蒙古|黑龙江")

# They bound a season and can be observed, but no day is in them.
SEASON_ENDS = ("emergence", "maturity")

# Stored fits hold a digest of exactly these, so one more would make every fit stale.
_CALENDAR = {"emergence", "maturity", "stages", "kc", "kc_is_stepped", "shallow_until", "critical"}
# What is true of a crop, and not of one that is merely like it.
_OWN = {"name_zh", "name_en", "aliases", "yield_name", "rain_fed_index", "source", "is_confirmed"}
_OWN |= {"provinces"}

_Name = Annotated[str, Field(pattern=r"^[^\x00-\x1f]*\w[^\x00-\x1f]*$", max_length=200)]
_Depth = Annotated[float, Field(ge=0.05, le=3)]

_DATED = (
    *("emergence", "maturity", "first_stage", "stages", "kc", "kc_is_stepped"),
    *("shallow_until", "critical", "pond_mm"),
)
_LOCAL = (*_DATED, "root_depth_m", "depletion_fraction", "yield_weights")


@cache
def day_slot(month_day: str) -> int:
    """Return the day of a 365-day year, from 0, for "MM-DD"."""
    return date.fromisoformat(f"2001-{month_day}").timetuple().tm_yday - 1


def _checked_month_day(text: str) -> str:
    if not re.fullmatch(r"\d\d-\d\d", text):
        raise ValueError('write a day as "MM-DD", such as "05-15"')
    day_slot(text)
    return text


MonthDay = Annotated[str, AfterValidator(_checked_month_day)]


class Declared(BaseModel):
    """An entry of a TOML file."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class IrrigationStage(Declared):
    stage: str = Field(description="A name for the stage.")
    window: tuple[MonthDay, MonthDay] = Field(
        description='The first and last day on which it may be watered, as `"MM-DD"`, within '
        "one calendar year."
    )
    quotas_mm: tuple[Annotated[float, Field(gt=0, le=300)], ...] = Field(
        min_length=1, max_length=8, description="The most water for each turn, one number a turn."
    )
    threshold: float = Field(
        gt=0,
        le=1,
        description="It is watered when soil water falls below this share of field capacity.",
    )

    @model_validator(mode="after")
    def _stays_in_one_year(self) -> Self:
        if self.window[0] > self.window[1]:
            raise ValueError("a window ends in the year that it starts; split it at 31 December")
        return self


@cache
def shipped(file: str) -> dict[str, Any]:
    return tomllib.loads(Path(__file__).with_name(f"{file}.toml").read_text(encoding="utf-8"))


def over_defaults(defaults: dict[str, Any], given: Any) -> Any:
    """Lay a user's entries over the defaults, key by key where an entry is a table."""
    if not isinstance(given, dict):
        return given
    merged = dict(defaults)
    for name, entry in given.items():
        both_tables = isinstance(entry, dict) and isinstance(merged.get(name), dict)
        merged[name] = {**merged[name], **entry} if both_tables else entry
    return merged


class Named(Declared):
    name_zh: _Name = Field(
        description="Its name in Chinese bulletins. Files may use it too. Default: the key."
    )
    name_en: _Name = Field(description="Its name in English bulletins. Default: the key.")
    aliases: tuple[_Name, ...] = Field(
        default=(), description="Other names that input files may use."
    )

    @property
    def spellings(self) -> tuple[str, ...]:
        """Return what a file may call it, besides its key."""
        return self.name_zh, self.name_en, *self.aliases


class GrowthStage(Named):
    order: int | None = Field(
        default=None,
        description="Its place among the stages. A crop's dates must follow this order.",
    )
    sets_yield: bool = Field(
        default=False, description="The yield study uses this stage unless `--stage` names others."
    )


class Crop(Named):
    emergence: MonthDay = Field(
        description='The season\'s first day, as `"MM-DD"`. For rice it is that of transplanting.'
    )
    maturity: MonthDay = Field(description="The season's last day, 30 to 350 days later.")
    first_stage: str = Field(default="seedling", description="The stage that starts at emergence.")
    stages: dict[str, MonthDay] = Field(description="The day on which each later stage starts.")
    kc: dict[MonthDay, Annotated[float, Field(gt=0, le=2)]] = Field(
        min_length=1,
        description="The crop coefficient Kc by date: the crop's water demand as a share of "
        "reference evapotranspiration. It runs in straight lines between the dates.",
    )
    kc_is_stepped: bool = Field(
        default=False, description="Each coefficient holds until the next instead."
    )
    shallow_until: MonthDay = Field(
        description="The last day on which RSM is taken to 20 cm, and not to 50 cm."
    )
    critical: tuple[MonthDay, MonthDay] = Field(
        description="The first and last day of the water-critical stage."
    )
    root_depth_m: tuple[_Depth, _Depth] = Field(
        description="The roots' depth at emergence and when fully grown."
    )
    depletion_fraction: float = Field(
        gt=0,
        lt=1,
        description="The share of available water that the crop can use without stress "
        "(FAO-56's p).",
    )
    pond_mm: dict[MonthDay, Annotated[float, Field(ge=0, le=300)]] = Field(
        default={},
        description="Makes the crop a paddy: the deepest pond that its bunds hold, from each date "
        "on. 0 is a planned drainage.",
    )
    yield_weights: dict[str, Annotated[float, Field(ge=0, le=3)]] = Field(
        default={},
        description="How much a lack of water in each stage costs in yield (Ky in FAO-33).",
    )
    lives_on_rain: bool = Field(
        default=False,
        description="It grows on whatever rain falls, as natural grass does, so no station is "
        "too dry for it.",
    )
    provinces: dict[str, dict[str, Any]] = Field(
        default={},
        description="Keys that hold in one province alone, by its short Chinese name. Dates that "
        "an entry leaves out move with its season.",
    )
    yield_name: str | None = Field(
        default=None,
        description="The wider name under which yield tables may list it, such as `maize`.",
    )
    rain_fed_index: str | None = Field(
        default=None,
        description="`cwdi_wp` makes that index's events, risk and outlook stand for the season"
        " where the crop grows alone and rain-fed. Their grades were derived for "
        "spring maize.",
    )
    source: _Name = Field(default="config.toml", description="Where the figures come from.")
    is_confirmed: bool = Field(
        default=False, description="The calendar was checked against that source."
    )

    def age_days(self, month_day: str) -> int:
        """Return the days from emergence to a date; negative for one shortly before it."""
        age = _days_between(self.emergence, month_day)
        return age if age <= (self.season_days - 1 + 365) // 2 else age - 365

    @property
    def season_days(self) -> int:
        return _days_between(self.emergence, self.maturity) + 1

    @property
    def stage_names(self) -> list[str]:
        """Return the stages that a day can be in, from first to last."""
        dated = sorted(self.stages, key=lambda name: (self.age_days(self.stages[name]), name))
        return [self.first_stage, *dated]

    @property
    def observable(self) -> dict[str, str]:
        """Return the usual day of each stage whose start can be observed."""
        first = {} if self.first_stage == "seedling" else {self.first_stage: self.emergence}
        return first | self.stages | {"emergence": self.emergence, "maturity": self.maturity}

    @property
    def harvest_year_shift_days(self) -> int:
        """A crop that stands at New Year begins its year midway between harvest and emergence."""
        emergence, maturity = day_slot(self.emergence), day_slot(self.maturity)
        return 365 - (emergence + maturity) // 2 if emergence > maturity else 0

    def with_keys(self, own: dict[str, Any]) -> "Crop":
        """Return the crop with other keys, and the dates not given moved with its season."""
        base = self.model_dump() | _moved(self, own)
        return Crop.model_validate(_without_lost_weights(base | own, own))

    def calendar(self) -> dict[str, Any]:
        """Return all that shapes the crop's stage and Kc on a day."""
        unusual = {"first_stage"} if self.first_stage != "seedling" else set()
        return self.model_dump(include=_CALENDAR | unusual)

    def water_use(self) -> dict[str, Any]:
        """Return what the root-zone balance needs beyond the calendar."""
        return self.model_dump(
            include={"root_depth_m", "depletion_fraction", "pond_mm", "yield_weights"}
        )

    @field_validator("root_depth_m")
    @classmethod
    def _roots_grow(cls, depths: tuple[float, float]) -> tuple[float, float]:
        if depths[0] > depths[1]:
            raise ValueError("give the depth at emergence first, and then the full depth")
        return depths

    @field_validator("rain_fed_index")
    @classmethod
    def _empty_is_none(cls, name: str | None) -> str | None:
        return name or None

    @model_validator(mode="after")
    def _has_a_season(self) -> Self:
        if not 30 <= self.season_days - 1 <= LONGEST_SEASON_DAYS:
            raise ValueError(f"maturity must come 30 to {LONGEST_SEASON_DAYS} days after emergence")
        return self


def check_stages(
    key: str, crop: Crop, stages: dict[str, GrowthStage], original: dict[str, Any]
) -> None:
    """Refuse stages that are unknown or out of order. `original` is the shipped crop, if any."""
    known = [name for name in stages if name not in SEASON_ENDS]
    for field, names in (("first_stage", [crop.first_stage]), ("stages", list(crop.stages))):
        if unknown := [name for name in names if name not in known]:
            raise ValueError(
                f"{key}.{field}: {unknown[0]} is none of {', '.join(known)}; "
                f"declare a new stage as [stages.{unknown[0]}]"
            )
    if unknown := [name for name in crop.yield_weights if name not in crop.stage_names]:
        raise ValueError(f"{key}.yield_weights: the crop has no stage {unknown[0]}")
    ordered = sorted(
        (order, crop.age_days(day), name)
        for name, day in crop.stages.items()
        if (order := stages[name].order) is not None
    )
    for (_, age, earlier), (_, later_age, later) in pairwise(ordered):
        if later_age < age:
            raise ValueError(f"{key}.stages: {earlier} must come before {later}")
    # Whoever moves only a shipped crop's emergence or maturity may cut one of its stages off.
    if crop.stages != original.get("stages"):
        for name, day in crop.stages.items():
            if not 0 <= crop.age_days(day) < crop.season_days:
                raise ValueError(f"{key}.stages: {name} must lie between emergence and maturity")


def declare_crops(defaults: dict[str, Any], given: dict[str, Any]) -> dict[str, Any]:
    """Return every crop's keys, with a user's laid over the shipped ones and `like` resolved."""

    def resolved(name: str, waiting: tuple[str, ...]) -> Any:
        own, base = given.get(name, {}), defaults.get(name, {})
        if not isinstance(own, dict):
            return own
        own = dict(own)
        if (like := own.pop("like", None)) is not None:
            if like not in names:
                raise ValueError(f"crops.{name}.like: {like} is none of {', '.join(names)}")
            if like in (*waiting, name):
                raise ValueError(f"crops.{name}.like: a crop cannot be like itself")
            base = {k: v for k, v in base.items() if k in _OWN} | {"source": f"Like {like}"}
            base = _moved(resolved(like, (*waiting, name)), own) | base | {"is_confirmed": False}
        return _without_lost_weights(named(name, base | own), own)

    names = list(defaults | given)
    return {name: resolved(name, ()) for name in names}


def named(key: str, entry: Any) -> Any:
    """Let the key stand in for a name that is not given."""
    if not isinstance(entry, dict):
        return entry
    return {"name_zh": key, "name_en": key.replace("_", " ")} | entry


def _without_lost_weights(entry: dict[str, Any], own: dict[str, Any]) -> dict[str, Any]:
    if "yield_weights" in own or not isinstance(entry.get("stages"), dict):
        return entry
    kept = [entry.get("first_stage", "seedling"), *entry["stages"]]
    weights = entry.get("yield_weights", {})
    return entry | {"yield_weights": {stage: weights[stage] for stage in weights if stage in kept}}


def _moved(model: Any, own: dict[str, Any]) -> dict[str, Any]:
    """Return a crop's keys, with each date at the same share of the new season."""
    try:
        crop = Crop.model_validate(model)
    except ValidationError:
        return {}  # The fault is reported under the model's own key.
    entry = crop.model_dump(exclude=_OWN)
    try:
        emergence = own.get("emergence", crop.emergence)
        length = _days_between(emergence, own.get("maturity", crop.maturity))
    except ValueError:
        return entry  # And this one under the date's.

    def move(day: str) -> str:
        age = round(crop.age_days(day) * length / (crop.season_days - 1))
        return days_after(emergence, age)

    return entry | {
        "stages": {name: move(day) for name, day in crop.stages.items()},
        "kc": {move(day): kc for day, kc in crop.kc.items()},
        "pond_mm": {move(day): mm for day, mm in crop.pond_mm.items()},
        "shallow_until": move(crop.shallow_until),
        "critical": [move(day) for day in crop.critical],
    }


def days_after(month_day: str, days: int) -> str:
    return f"{date(2001, 1, 1) + timedelta((day_slot(month_day) + days) % 365):%m-%d}"


def _days_between(first: str, last: str) -> int:
    return (day_slot(last) - day_slot(first)) % 365


def in_province(name: str, crop: Crop, province: str | None) -> Crop:
    """Lay the shipped calendar of a province over the crop, and a user's keys over that."""
    for entries in (_shipped_for(name, crop), crop.provinces):
        for places, own in entries.items():
            if province in places.split():
                crop = crop.with_keys(own)
    return crop


def provinces_of(name: str, crop: Crop) -> list[str]:
    """Return the provinces in which the crop has a calendar of their own."""
    entries = [*_shipped_for(name, crop), *crop.provinces]
    return list(dict.fromkeys(" ".join(entries).split()))


def overlaps(crops: Mapping[str, Crop]) -> Iterator[tuple[str, str]]:
    """Yield each standing crop with the one that would emerge in its season."""
    for standing, sown in permutations(crops, 2):
        age = (day_slot(crops[sown].emergence) - day_slot(crops[standing].emergence)) % 365
        if age < crops[standing].season_days:
            yield standing, sown


def in_turn(crops: Mapping[str, Crop]) -> dict[str, Crop]:
    """Put a crop off until the one before it is harvested. It still matures on its own date."""
    crops = dict(crops)
    for standing, sown in list(overlaps(crops)):
        free = days_after(crops[standing].maturity, 1)
        if not 0 <= crops[sown].age_days(free) < crops[sown].season_days - 30:
            raise ValueError(f"crops.{standing} leaves crops.{sown} no season of 30 days")
        crops[sown] = crops[sown].with_keys({"emergence": free})
    return crops


def check_provinces(name: str, crop: Crop, stages: dict[str, GrowthStage]) -> None:
    for places, own in crop.provinces.items():
        key = f"crops.{name}.provinces.{places}"
        if not places.split() or not all(map(PROVINCE.fullmatch, places.split())):
            raise ValueError(f"{key}: give the province's short Chinese name, such as 河北")
        if unknown := [given for given in own if given not in _LOCAL]:
            raise ValueError(f"{key}: {unknown[0]} is none of {', '.join(_LOCAL)}")
        for province in places.split():
            try:
                local = in_province(name, crop, province)
            except ValidationError as error:
                problem = error.errors()[0]
                place = ".".join(map(str, (key, *problem["loc"])))
                cause = problem["msg"].removeprefix("Value error, ")
                raise ValueError(f"{place}: {cause}") from None
            check_stages(key, local, stages, {})
            # SQL tells a season's year from the crop alone.
            last = day_slot(local.maturity)
            year = range(-crop.harvest_year_shift_days, 365 - crop.harvest_year_shift_days)
            if last not in year or last - local.season_days + 1 not in year:
                raise ValueError(
                    f"{key}: this season lies in another part of the year than the crop's; "
                    f'declare a crop of its own with like = "{name}"'
                )


def _shipped_for(name: str, crop: Crop) -> dict[str, dict[str, Any]]:
    """Dates that a user gives for the whole crop hold in every province."""
    entries: dict[str, dict[str, Any]] = shipped("calendars").get(name, {})
    if not entries:
        return {}
    original = Crop.model_validate(named(name, shipped("crops")["crops"][name]))
    return entries if all(getattr(crop, k) == getattr(original, k) for k in _DATED) else {}


class Cropping(Named):
    crops: tuple[str, ...] = Field(
        description="The crops grown in turn. Their seasons must not overlap."
    )
    sows_late: bool = Field(
        default=False,
        description="Their seasons may overlap, and a crop then waits for the harvest before it.",
    )


class CropLibrary(BaseModel):
    """The shipped stages, crops and croppings, with a user's laid over them."""

    stages: dict[str, GrowthStage] = Field(
        default={}, description="Growth stages, each as `[stages.NAME]`, beside the shipped ones."
    )
    crops: dict[str, Crop] = Field(
        default={},
        description="Crops, each as `[crops.NAME]`. An entry overrides only the keys that it "
        'gives. `like = "OTHER"` copies another crop, and moves its stages and Kc '
        "onto the new dates.",
    )
    croppings: dict[str, Cropping] = Field(
        default={},
        description="What a station grows in a year, for the site table to name: a list of "
        "crops, or a table with the keys below.",
    )
    province_croppings: dict[str, str] = Field(
        default={},
        description="The cropping of stations whose site table gives none, by the province's "
        "short Chinese name.",
    )

    def crops_of(self, cropping: str, province: str | None = None) -> dict[str, Crop]:
        """Return a cropping's crops with their calendars in a province."""
        names = self.croppings[cropping].crops
        return in_turn({name: in_province(name, self.crops[name], province) for name in names})

    @model_validator(mode="before")
    @classmethod
    def _over_the_shipped(cls, settings: dict[str, Any]) -> dict[str, Any]:
        defaults = shipped("crops")
        given = {section: settings.get(section, {}) for section in CropLibrary.model_fields}
        for section, entries in given.items():
            if not isinstance(entries, dict):
                raise ValueError(f"{section}: must be a table, such as [{section}]")
            if bad := [key for key in entries if not re.fullmatch(r"[^\W_]\w*", key)]:
                raise ValueError(f"{section}.{bad[0]}: use letters, digits and _ in a key")
        crops = declare_crops(defaults["crops"], given["crops"])
        listed = {
            key: {"crops": entry} if isinstance(entry, list) else entry
            for key, entry in given["croppings"].items()
        }
        return settings | {
            "stages": {
                key: named(key, entry)
                for key, entry in over_defaults(defaults["stages"], given["stages"]).items()
            },
            "crops": crops,
            "croppings": {
                key: _named_after_crops(key, entry, crops)
                for key, entry in over_defaults(defaults["croppings"], listed).items()
            },
            "province_croppings": defaults["province_croppings"] | given["province_croppings"],
        }

    @model_validator(mode="after")
    def _fit_together(self) -> Self:
        for name, crop in self.crops.items():
            original = shipped("crops")["crops"].get(name, {})
            check_stages(f"crops.{name}", crop, self.stages, original)
            check_provinces(name, crop, self.stages)
        _check_names("crops", self.crops)
        _check_names("stages", self.stages)
        for name, cropping in self.croppings.items():
            _check_turns(f"croppings.{name}", cropping, self.crops)
        if self.croppings["none"].crops:
            raise ValueError("croppings.none: it stands for land without a crop; use another key")
        for province, name in self.province_croppings.items():
            key = f"province_croppings.{province}"
            if not PROVINCE.fullmatch(province):
                raise ValueError(f"{key}: give the province's short Chinese name, such as 河北")
            if name not in self.croppings:
                raise ValueError(f"{key}: {name} is none of {', '.join(self.croppings)}")
        return self


def _named_after_crops(key: str, entry: Any, crops: Mapping[str, Any]) -> Any:
    if not (isinstance(entry, dict) and isinstance(entry.get("crops"), list | tuple)):
        return named(key, entry)
    grown = [crops.get(str(name)) for name in entry["crops"]]
    if not grown or not all(isinstance(crop, dict | Crop) for crop in grown):
        return named(key, entry)
    keys = [dict(crop or {}) for crop in grown]
    names = {name: "-".join(str(crop[name]) for crop in keys) for name in ("name_zh", "name_en")}
    return names | {"aliases": keys[0].get("aliases", ()) if len(keys) == 1 else ()} | entry


def _check_turns(key: str, cropping: Cropping, crops: Mapping[str, Crop]) -> None:
    names = cropping.crops
    if unknown := [name for name in names if name not in crops]:
        raise ValueError(f"{key}: crops.{unknown[0]} is not declared")
    if len(set(names)) < len(names):
        raise ValueError(f"{key}: a crop is listed twice; declare the second with `like`")
    for standing, sown in overlaps({name: crops[name] for name in names}):
        if not cropping.sows_late:
            raise ValueError(
                f"{key}: crops.{sown} emerges while crops.{standing} stands, so their seasons "
                f"overlap; {sown} must fit between two crops of {standing}"
            )


def _check_names(section: str, declared: Mapping[str, Named]) -> None:
    """A file names a crop or a stage by any of its spellings, so no two may share one."""
    owners: dict[str, str] = {}
    for key, entry in declared.items():
        for name in (key, *entry.spellings):
            owner = owners.setdefault(re.sub(r"[\W_]+", "", name.lower()), key)
            if owner != key:
                raise ValueError(f"{section}.{key}: {name} already names {section}.{owner}")
