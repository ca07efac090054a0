"""A language's phrases, from `templates/FOLDER/LANGUAGE.toml`. Each is a small template."""

import tomllib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from datetime import date
from typing import Any

from jinja2 import Template

from drought_ops._bulletin.templating import NO_VALUE, environment
from drought_ops._errors import DroughtOpsError
from drought_ops._files import resource_dir
from drought_ops._settings.croppings import CropSettings, Names, declared_names

BORROWED_MARK = "†"

# Where a group of terms looks for a code that it lacks.
_FALLBACKS = {"stage_phrase": ("stage",), "basis_phrase": ("basis",), "term": ("crop", "stage")}


class Words:
    """`words("key", name=value)` gives plain text, which the page then escapes."""

    def __init__(
        self,
        language: str,
        overrides: Mapping[str, str],
        grades: Sequence[Mapping[str, Any]] = (),
        folder: str = "bulletin",
        names: Names | None = None,
    ) -> None:
        """`names` are those of the declared crops and indices; a phrase of the same key wins."""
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


def _flat(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _flat(value, f"{prefix}{key}.")
        else:
            yield prefix + key, str(value)
