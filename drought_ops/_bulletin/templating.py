"""Jinja2 in a sandbox, over the shipped templates and a bureau's overrides of them."""

import base64
import math
import traceback
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jinja2 import (
    ChoiceLoader,
    DictLoader,
    Environment,
    FileSystemLoader,
    PrefixLoader,
    StrictUndefined,
    TemplateSyntaxError,
)
from jinja2.sandbox import ImmutableSandboxedEnvironment

from drought_ops._errors import DroughtOpsError
from drought_ops._files import resource_dir

NO_VALUE = "—"

_ENDINGS = (".html", ".css", ".toml")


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


class _Shipped(FileSystemLoader):
    def __init__(self, swapped: Mapping[str, str]) -> None:
        super().__init__(resource_dir("templates"))
        self._swapped = swapped

    def get_source(self, environment: Environment, template: str) -> Any:
        return super().get_source(environment, self._swapped.get(template, template))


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
