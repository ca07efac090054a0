"""Templates and phrases: Jinja2 in a sandbox, over the shipped files and a bureau's overrides.

A language's phrases are in `templates/FOLDER/LANGUAGE.toml`, and each is a small template.
"""

import base64
import math
import tomllib
import traceback
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from datetime import date
from pathlib import Path
from typing import Any

from jinja2 import (
    ChoiceLoader,
    DictLoader,
    Environment,
    FileSystemLoader,
    PrefixLoader,
    StrictUndefined,
    Template,
    TemplateSyntaxError,
)
from jinja2.sandbox import ImmutableSandboxedEnvironment

from drought_ops._errors import DroughtOpsError
from drought_ops._files import resource_dir
from drought_ops._settings.croppings import CropSettings, Names, declared_names

NO_VALUE = "—"
BORROWED_MARK = "†"

_ENDINGS = (".html", ".css", ".toml")
# Where a group of terms looks for a code that it lacks.
_FALLBACKS = {"stage_phrase": ("stage",), "basis_phrase": ("basis",), "term": ("crop", "stage")}


class Words:
    """A language's phrases. `words("key", name=value)` gives plain text, for a page to escape."""

    def __init__(
        self,
        language: str,
        overrides: Mapping[str, str],
        grades: Sequence[Mapping[str, Any]] = (),
        folder: str = "bulletin",
        names: Names | None = None,
    ) -> None:
        """Read the phrases. `names` of declared crops and indices serve where no phrase does."""
        self.language = language
        self._file = f"{folder}/{language}.toml"
        shipped = (resource_dir("templates") / self._file).read_text(encoding="utf-8")
        try:
            own = tomllib.loads(overrides.get(self._file, ""))
        except tomllib.TOMLDecodeError as error:
            raise DroughtOpsError(f"Template {self._file}: {error}") from None
        self._phrases = dict(_flat(tomllib.loads(shipped))) | dict(_flat(own))
        names = declared_names(CropSettings()) | (names or {})
        self._names = {key: by_language[language] for key, by_language in names.items()}
        self._grades = {row["grade"]: row[f"name_{language}"] for row in grades}
        self._compiled: dict[str, Template] = {}
        self.filters: dict[str, Callable[..., Any]] = {
            "day": self.day,
            "grade": self.grade,
            "listed": self.listed,
            "named": self.named,
            "station": self.station,
            "term": self.term,
        }
        self._jinja = environment({})
        self._jinja.autoescape = False
        self._jinja.filters.update(self.filters)
        self._jinja.globals["t"] = self

    def __call__(self, key: str, /, **values: Any) -> str:
        if not (found := self._find(key)):
            raise DroughtOpsError(f"Template {self._file}: there is no phrase {key}")
        key = found
        if key not in self._phrases:
            return self._names[key]
        try:
            if key not in self._compiled:
                self._compiled[key] = self._jinja.from_string(self._phrases[key])
            return self._compiled[key].render(values)
        except DroughtOpsError:
            raise
        except Exception as error:
            raise DroughtOpsError(f"Template {self._file}, phrase {key}: {error}") from error

    def offer(self, filters: Mapping[str, Callable[..., Any]], **values: Any) -> None:
        """Give every phrase more filters and values."""
        self.filters.update(filters)
        self._jinja.filters.update(filters)
        self._jinja.globals.update(values)

    def day(self, day: str | date | None, form: str = "short") -> str:
        if day is None:
            return NO_VALUE
        return self(f"date.{form}", d=date.fromisoformat(str(day)[:10]))

    def grade(self, grade: int | None) -> str:
        return str(self._grades[grade])

    def listed(self, items: Iterable[str]) -> str:
        return self("list", items=list(items))

    def named(self, place: Mapping[str, Any]) -> str:
        return str((self.language == "en" and place.get("name_en")) or place["name"] or NO_VALUE)

    def station(self, station: Mapping[str, Any]) -> str:
        mark = BORROWED_MARK if station.get("is_borrowed") else ""
        return f"{station['name'] or station['station_id']}{mark}"

    def term(self, code: str | None, group: str) -> str:
        """Translate a code of the database, such as a crop; an unknown one stands as it is."""
        key = self._find(f"{group}.{code}")
        return self(key) if key else code or NO_VALUE

    def _find(self, key: str) -> str | None:
        group, _, code = key.partition(".")
        keys = (key, *(f"{other}.{code}" for other in _FALLBACKS.get(group, ())))
        return next((one for one in keys if one in self._phrases or one in self._names), None)


def read_overrides(home: Path) -> dict[str, str]:
    """Return the text of the files under `templates/` in the home folder, by template name."""
    folder = home / "templates"
    found = {}
    for path in sorted(folder.rglob("*")):
        if path.suffix in _ENDINGS and path.is_file() and not path.name.startswith("."):
            try:
                found[path.relative_to(folder).as_posix()] = path.read_text(encoding="utf-8-sig")
            except UnicodeDecodeError:
                raise DroughtOpsError(f"{path}: not UTF-8; save the file as UTF-8") from None
    return found


def environment(
    overrides: Mapping[str, str], swapped: Mapping[str, str] | None = None
) -> Environment:
    """Return an escaping environment. `default/NAME` is the shipped NAME, or its `swapped` one."""
    shipped = _Shipped(swapped or {})
    made = ImmutableSandboxedEnvironment(
        loader=ChoiceLoader([DictLoader(overrides), shipped, PrefixLoader({"default": shipped})]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    made.filters.update(number=number, signed=signed)
    return made


def render(templates: Environment, name: str, /, **context: Any) -> str:
    """Render a template; a fault in one is reported with its name and line."""
    try:
        return templates.get_template(name).render(context)
    except DroughtOpsError:
        raise
    except TemplateSyntaxError as error:
        place = f"{error.name or name}, line {error.lineno}"
        raise DroughtOpsError(f"Template {place}: {error.message}") from None
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        # Jinja names an override's frames <template>; the fault is likelier there than in ours.
        own = [f for f in frames if f.filename == "<template>"]
        shipped = [f for f in frames if f.filename.endswith(_ENDINGS)]
        place = name
        if own:
            place = f"override used by {name}, line {own[-1].lineno}"
        elif shipped:
            place = f"{Path(shipped[-1].filename).name}, line {shipped[-1].lineno}"
        raise DroughtOpsError(f"Template {place}: {type(error).__name__}: {error}") from error


def number(value: float | None, decimals: int = 0) -> str:
    """Write a number with a true minus sign, never as -0, and a dash for no value."""
    if value is None or not math.isfinite(value):
        return NO_VALUE
    return f"{value:z.{decimals}f}".replace("-", "−")


def signed(value: float | None, decimals: int = 0) -> str:
    text = number(value, decimals)
    return f"+{text}" if text[0].isdigit() and float(text) else text


def data_address(media_type: str, content: bytes) -> str:
    return f"data:{media_type};base64,{base64.b64encode(content).decode()}"


class _Shipped(FileSystemLoader):
    """The shipped templates, some of them served in place of another name."""

    def __init__(self, swapped: Mapping[str, str]) -> None:
        super().__init__(resource_dir("templates"))
        self._swapped = swapped

    def get_source(self, environment: Environment, template: str) -> Any:
        return super().get_source(environment, self._swapped.get(template, template))


def _flat(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _flat(value, f"{prefix}{key}.")
        else:
            yield prefix + key, str(value)
