"""Each part of the interface as a set of lines, so that a break is a difference of sets."""

import tomllib

import jinja2
from jinja2 import nodes

from tests.release import stored

# The keys of these JSON objects are data, such as ids, and no part of the interface.
_KEYED_BY_DATA = (".by_basis", ".places", ".understood", ".levels", "events.changes")
# A bureau cannot override the web monitor's own templates and phrases.
_PRIVATE_TEMPLATES = "web"


def broken(released, today):
    """Return what is no longer offered, and what an old name has come to require."""
    released, today = set(released), set(today)
    assert released, "nothing was found to compare"
    new_demands = {
        line
        for line in today - released
        if " requires " in line and line.partition(" requires ")[0] in released
    }
    gone = {line for line in released - today if " requires " not in line}
    return sorted(gone | new_demands)


def json_keys(value, path):
    yield path
    if isinstance(value, list):
        yield f"{path}[]"  # It is a list, though the day's data may leave it empty.
        for item in value:
            yield from json_keys(item, f"{path}[]")
    elif isinstance(value, dict):
        for key, item in value.items():
            yield from json_keys(item, f"{path}.{'*' if path.endswith(_KEYED_BY_DATA) else key}")


def settings(schema):
    """Each key of config.toml at any depth. Closed lists of choices are left to `choices`."""
    for path, node in _schema_nodes(schema, schema, "config"):
        yield path
        yield from (f"{path} requires {key}" for key in node.get("required", ()))


def choices(schema):
    """Map each setting that takes only listed values, or only listed keys, to those."""
    return {
        path: set(node.get("enum") or [node["const"]])
        for path, node in _schema_nodes(schema, schema, "config")
        if "enum" in node or "const" in node
    }


def _schema_nodes(node, schema, path):
    if not isinstance(node, dict):
        return
    if "$ref" in node:
        node = schema["$defs"][node["$ref"].rpartition("/")[2]]
    yield path, node
    children = [(f"{path}.{key}", child) for key, child in node.get("properties", {}).items()]
    children += [(path, child) for child in node.get("anyOf", ())]
    entries = [node.get("additionalProperties"), *node.get("patternProperties", {}).values()]
    children += [(f"{path}.*", child) for child in entries]
    children += [
        (f"{path}[]", child) for child in (node.get("items"), *node.get("prefixItems", ()))
    ]
    children += [(f"{path} keys", node.get("propertyNames"))]
    for place, child in children:
        yield from _schema_nodes(child, schema, place)


def view_columns(home):
    views = ", ".join(f"'{name}'::regclass" for name in stored.columns(home, "drought", "v"))
    found = home.sql(f"""
        SELECT concat_ws(' ', attrelid::regclass, attnum, attname, format_type(atttypid, atttypmod))
        FROM pg_attribute WHERE attrelid IN ({views}) AND attnum > 0""")
    return [line for (line,) in found]


def sql_functions(home):
    """Each function with its arguments and their defaults, its result, and the result's columns."""
    found = home.sql("""
        WITH f AS (
            SELECT p.*, concat(proname, '(', oidvectortypes(proargtypes), ')') AS name
            FROM pg_proc p WHERE pronamespace = 'drought'::regnamespace)
        SELECT concat_ws(' ', name, 'returns', CASE WHEN proretset THEN 'setof' END,
                         prorettype::regtype)
        FROM f
        UNION ALL
        SELECT concat_ws(' ', name, place, mode, argument, type::regtype,
                         pg_get_function_arg_default(oid, place::integer))
        FROM f, unnest(proargnames, proargmodes, coalesce(proallargtypes, proargtypes::oid[]))
            WITH ORDINALITY a (argument, mode, type, place)
        UNION ALL
        SELECT concat_ws(' ', name, 'column', attnum, attname, format_type(atttypid, atttypmod))
        FROM f JOIN pg_type t ON t.oid = prorettype JOIN pg_attribute ON attrelid = t.typrelid
        WHERE attnum > 0""")
    return [line for (line,) in found]


def phrases(folder):
    """The folder, language and key of each shipped phrase."""
    return [
        [path.parent.name, path.stem, key]
        for path in sorted(folder.glob("*/*.toml"))
        if path.parent.name != _PRIVATE_TEMPLATES
        for key in _leaves(tomllib.loads(path.read_text("utf-8")))
    ]


def _leaves(table):
    for key, value in table.items():
        yield from (
            (f"{key}.{leaf}" for leaf in _leaves(value)) if isinstance(value, dict) else [key]
        )


def templates(folder):
    """Each file that a bureau can override, with its blocks and macros."""
    for path in sorted(folder.rglob("*.*")):
        name = path.relative_to(folder).as_posix()
        if path.parent.name == _PRIVATE_TEMPLATES:
            continue
        if path.suffix in (".css", ".toml"):
            yield name
        elif path.suffix == ".html":
            yield name
            tree = jinja2.Environment().parse(path.read_text("utf-8"))
            yield from (f"{name} block {block.name}" for block in tree.find_all(nodes.Block))
            for macro in tree.find_all(nodes.Macro):
                yield (called := f"{name} macro {macro.name}")
                for place, argument in enumerate(macro.args):
                    yield f"{called} takes {argument.name} in place {place}"
                    if place < len(macro.args) - len(macro.defaults):
                        yield f"{called} requires {argument.name}"
