"""The generated pages, and sql/schema.sql, follow the code."""

import re
import subprocess

from drought_ops._store.db import server
from drought_ops._store.db.connection import execute, libpq_address
from scripts.generate_docs import COMMAND, pages
from tests.conftest import REPOSITORY


def test_the_generated_pages_are_current(monitor):
    with monitor.db.begin() as conn:
        made = pages(conn)
    stale = [path.name for path, text in made.items() if path.read_text(encoding="utf-8") != text]
    assert not stale, f"{', '.join(stale)} out of date; run: {COMMAND}"


def test_the_schema_in_one_place_is_what_the_migrations_make(monitor):
    def dumped():
        """The lines of pg_dump, less the names that PostgreSQL makes up for constraints."""
        program = max(server.program_dirs("pg_dump").items(), key=lambda one: one[1])[0] / "pg_dump"
        options = ["--schema-only", "--no-comments", "--no-privileges", "--schema=drought*"]
        text = subprocess.check_output(
            [program, *options, libpq_address(monitor.db.url)], text=True
        )
        lines = re.sub(r"CONSTRAINT \w+|(?m:^(--|\\).*|,$)", "", text).splitlines()
        return sorted(filter(None, lines))

    migrated = dumped()
    with monitor.db.begin() as conn:
        execute(conn, "DROP SCHEMA drought, drought_store CASCADE")
        script = (REPOSITORY / "sql/schema.sql").read_text(encoding="utf-8")
        conn.exec_driver_sql(script, execution_options={"no_parameters": True})
    assert "CREATE VIEW drought.index_daily AS" in migrated
    assert dumped() == migrated
