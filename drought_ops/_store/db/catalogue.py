"""What schema `drought` offers, read from PostgreSQL's catalogue, and the dictionary of it."""

from dataclasses import dataclass
from itertools import groupby

from sqlalchemy import Connection

from drought_ops._store.db.connection import execute, rows


@dataclass(frozen=True)
class Column:
    name: str
    type: str
    comment: str | None


@dataclass(frozen=True)
class View:
    name: str
    comment: str | None
    columns: list[Column]


@dataclass(frozen=True)
class Function:
    name: str
    arguments: str
    result: str
    comment: str | None


def read_views(conn: Connection) -> dict[str, View]:
    sql = """SELECT c.relname, obj_description(c.oid, 'pg_class'), a.attname,
                    format_type(a.atttypid, a.atttypmod), col_description(c.oid, a.attnum)
             FROM pg_class c JOIN pg_attribute a ON a.attrelid = c.oid AND a.attnum > 0
             WHERE c.relnamespace = 'drought'::regnamespace AND c.relkind IN ('v', 'm')
             ORDER BY c.relname, a.attnum"""
    found = rows(conn, sql)
    return {
        name: View(name, comment, [Column(*row[2:]) for row in columns])
        for (name, comment), columns in groupby(found, lambda row: tuple(row[:2]))
    }


def read_functions(conn: Connection) -> list[Function]:
    sql = """SELECT proname, pg_get_function_arguments(oid), pg_get_function_result(oid),
                    obj_description(oid, 'pg_proc')
             FROM pg_proc WHERE pronamespace = 'drought'::regnamespace ORDER BY proname, pronargs"""
    return [Function(*row) for row in rows(conn, sql)]


def data_dictionary(conn: Connection) -> str:
    """Return the views and functions, with their comments, as Markdown."""
    execute(conn, "SET LOCAL search_path = public")  # Or a role named drought sees shorter names.
    views = read_views(conn).values()
    lines = [
        "# Data dictionary",
        "",
        "The views and functions of schema `drought`, from their comments in the database.",
        "",
        " · ".join(f"[{view.name}](#{view.name})" for view in views) + " · [Functions](#functions)",
    ]
    for view in views:
        lines += ["", f"## {view.name}", "", _prose(view.comment), ""]
        lines += ["| Column | Type | Meaning |", "|---|---|---|"]
        lines += [f"| `{c.name}` | {_short(c.type)} | {_prose(c.comment)} |" for c in view.columns]
    lines += ["", "## Functions"]
    for function in read_functions(conn):
        call = _short(f"drought.{function.name}({function.arguments})\n  -> {function.result}")
        lines += ["", f"### {function.name}", "", "```", call, "```", "", _prose(function.comment)]
    return "\n".join(lines) + "\n"


def _prose(comment: str | None) -> str:
    return " ".join((comment or "").split()).replace("|", r"\|").replace("*", r"\*")


def _short(types: str) -> str:
    return types.replace("timestamp with time zone", "timestamptz").replace("::text", "")
