"""What a home holds, in a form that can be compared across versions."""

import hashlib
from collections import Counter

_FOLDERS = ("archive", "bulletins", "rejected", "templates")


def columns(home, schema, kinds):
    """Map each table (kinds "rp") or view ("v") of a schema to its columns."""
    return dict(
        home.sql(f"""
            SELECT c.oid::regclass::text, array_agg(quote_ident(attname) ORDER BY attnum)
            FROM pg_class c JOIN pg_attribute ON attrelid = c.oid AND attnum > 0
            WHERE relnamespace = '{schema}'::regnamespace AND strpos('{kinds}', relkind::text) > 0
              AND NOT relispartition AND NOT attisdropped
            GROUP BY 1""")
    )


def rows(home, relations):
    """Count each distinct row of each relation, as text, on the given columns."""
    return {
        name: Counter(row for (row,) in home.sql(f"SELECT ROW({', '.join(own)})::text FROM {name}"))
        for name, own in relations.items()
    }


def lost(before, after):
    """For each relation with rows that are gone or changed: how many, and one of them."""
    gone = {name: before[name] - after[name] for name in before}
    return {name: (own.total(), min(own)[:300]) for name, own in gone.items() if own}


def changed_columns(before, after, relations):
    """Name the columns, as given, whose values are not the same in two homes."""
    return [
        f"{name}: {column}"
        for name, own in relations.items()
        for column in own
        if rows(before, {name: [column]}) != rows(after, {name: [column]})
    ]


def files(home):
    paths = [home.path / "config.toml", *(p for f in _FOLDERS for p in (home.path / f).rglob("*"))]
    return {
        path.relative_to(home.path).as_posix(): hashlib.sha256(path.read_bytes()).hexdigest()
        for path in paths
        if path.is_file()
    }
