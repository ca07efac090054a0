"""One process of one version of the program, which answers requests, a line of JSON each.

It runs under both the released code and today's, so it finds private things by name, not by
place. One process serves many commands because imports and compiling cost more than they do.
"""

import dataclasses
import inspect
import io
import json
import os
import re
import sys
import traceback
from contextlib import redirect_stderr, redirect_stdout
from functools import cache
from importlib import import_module
from pathlib import Path
from unittest import mock

import jinja2
import typer

import drought_ops
from drought_ops import _cli

_given_to_templates = set()


def command(arguments, typed=""):
    out, err, status = io.StringIO(), io.StringIO(), 0
    given = mock.patch.multiple(sys, argv=["", *arguments], stdin=io.StringIO(typed))
    with redirect_stdout(out), redirect_stderr(err), given:
        try:
            _cli.main()
        except SystemExit as stop:
            status = stop.code or 0
    return status, out.getvalue(), err.getvalue()


def location():
    return drought_ops.__file__


def write_study_inputs(folder):
    """Only the released code is asked for this."""
    with _named("open_monitor")() as monitor:
        _named("write_study_inputs")(monitor, Path(folder))


def nightly_backup():
    """Only the released code is asked for this, which no command offers."""
    with _named("open_monitor")() as monitor:
        return str(_named("nightly_backup")(monitor).path)


def routes():
    """Each address that `serve` answers, with its parameters and the fields of its form."""
    with mock.patch("uvicorn.Server.run", autospec=True) as run:
        command(["serve", "--port", "0"])
    app = run.call_args.args[0].config.app
    for route in app.routes:
        route.include_in_schema = True
    described = app.openapi()
    return [
        line
        for path, methods in described["paths"].items()
        for method, operation in methods.items()
        for line in _route_lines(
            f"{method.upper()} {re.sub('{.*?}', '*', path)}", operation, described["components"]
        )
    ]


def _route_lines(name, operation, components):
    yield name
    query = [one for one in operation.get("parameters", ()) if one["in"] == "query"]
    fields = {one["name"]: one["schema"] for one in query}
    required = [one["name"] for one in query if one["required"]]
    for content in operation.get("requestBody", {}).get("content", {}).values():
        form = components["schemas"][re.search(r"schemas/(\w+)", str(content))[1]]
        fields |= form["properties"]
        required += form.get("required", ())
    yield from (f"{name} requires {field}" for field in required)
    for field, schema in fields.items():
        yield f"{name} takes {field}"
        yield from (f"{name} takes {field}={choice}" for choice in schema.get("enum", ()))


def commands():
    return list(_command_lines(typer.main.get_command(_cli.app), "drought-ops"))


def _command_lines(found, name):
    yield name
    places = [p for p in found.params if p.param_type_name == "argument"]
    yield from (f"{name} requires {_label(p, places)}" for p in found.params if p.required)
    for parameter in found.params:
        for flag in parameter.opts if parameter not in places else [_label(parameter, places)]:
            is_switch = getattr(parameter, "is_flag", False)
            yield f"{name} {flag} {'is a switch' if is_switch else 'takes a value'}"
            if parameter.multiple or parameter.nargs == -1:
                yield f"{name} {flag} repeats"
            shown, _ = parameter.get_help_record(typer.Context(found)) or ("", "")
            listed = re.search(r"[\w.]+(\|[\w.]+)+", shown)
            choices = listed[0].split("|") if listed else ()
            yield from (f"{name} {flag} {choice}" for choice in choices)
    for word, child in getattr(found, "commands", {}).items():
        yield from _command_lines(child, f"{name} {word}")


def _label(parameter, places):
    return f"argument {places.index(parameter) + 1}" if parameter in places else parameter.opts[0]


def settings_schema():
    return _named("Settings").model_json_schema()


def default_settings():
    settings = _named("Settings")(home=Path())
    return settings.model_dump(mode="json")


def refused_settings(configs):
    refused = []
    for config in configs:
        try:
            _named("Settings")(home=Path(), **config)
        except Exception as error:
            refused.append(f"{config}: {error}")
    return refused


def unknown_phrases(phrases):
    """Return those for which a template's `t(key)` finds no phrase, wherever phrases are kept."""
    words_class, refusal = _named("Words"), _named("DroughtOpsError")
    words = cache(lambda folder, language: words_class(language, {}, folder=folder))
    unknown = []
    for folder, language, key in phrases:
        try:
            words(folder, language)(key)
        except refusal as error:  # Most lack the values that their callers give.
            if str(error).endswith(f"there is no phrase {key}"):
                unknown.append(f"{folder}/{language}.toml {key}")
    return unknown


def python_names():
    lines = []
    science = import_module("drought_ops.science")
    for name in science.__all__:
        found = getattr(science, name)
        lines += _signature_lines(name, found)
        if inspect.isclass(found):
            members = [*dir(found), *inspect.get_annotations(found)]
            lines += [f"{name}.{member}" for member in members if not member.startswith("_")]
    return lines


def _signature_lines(name, function):
    yield name
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        if parameter.kind != parameter.POSITIONAL_ONLY:
            yield f"{name}({parameter.name}=)"
        if parameter.kind <= parameter.POSITIONAL_OR_KEYWORD:
            yield f"{name}({parameter.name} in place {place})"
        if parameter.default is parameter.empty:
            if parameter.kind not in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
                yield f"{name} requires {parameter.name}"
        else:
            yield f"{name}({parameter.name}={parameter.default!r})"


def fields_of(class_name):
    return [field.name for field in dataclasses.fields(_named(class_name))]


@cache
def _named(name):
    """Return the package's one class or function of this name."""
    package, definition = Path(drought_ops.__file__).parent, rf"\n(class|def) {name}\b"
    (path,) = (p for p in package.rglob("*.py") if re.search(definition, p.read_text("utf-8")))
    parts = path.relative_to(package.parent).with_suffix("").parts
    return getattr(import_module(".".join(parts).removesuffix(".__init__")), name)


def given_to_templates():
    """What every page rendered so far could have used."""
    return sorted(_given_to_templates)


def _note_what_pages_are_given():
    render = jinja2.Template.render

    def noting(template, *arguments, **named):
        if (template.name or "").endswith(".html"):
            lines = [f"filter {name}" for name in template.environment.filters]
            for name, value in {**template.globals, **dict(*arguments, **named)}.items():
                lines += _variable_lines(name, value)
            _given_to_templates.update(f"{template.name}: {line}" for line in lines)
        return render(template, *arguments, **named)

    jinja2.Template.render = noting


def _variable_lines(name, value):
    yield name
    if isinstance(value, dict):
        yield from (f"{name}.{key}" for key in value)
    elif name in ("maps", "charts"):
        for member, method in inspect.getmembers(value, inspect.ismethod):
            if not member.startswith("_"):
                yield from _signature_lines(f"{name}.{member}", method)


if __name__ == "__main__":
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # What a library or a child prints must not pass for an answer.
    _note_what_pages_are_given()
    for line in sys.stdin:
        function, arguments, variables = json.loads(line)
        with mock.patch.dict(os.environ, variables):
            try:
                answer = globals()[function](*arguments), None
            except Exception:
                answer = None, traceback.format_exc()
        print(json.dumps(answer), file=answers, flush=True)
