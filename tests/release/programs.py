"""A released program and today's, and the homes that they work on."""

import json
import os
import re
import shutil
import subprocess
import sys
import uuid
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

import psycopg2
import pytest
from sqlalchemy import URL

from benchmarks.released import unpack_release

REPOSITORY = Path(__file__).parents[2]


def unpack_or_stop(folder, commit):
    try:
        return unpack_release(folder, commit)
    except (FileNotFoundError, PermissionError, subprocess.CalledProcessError):
        stop = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
        stop(f"no released code: this needs git, and a clone whose history holds {commit}")


@dataclass(frozen=True)
class Home:
    path: Path
    url: URL

    def sql(self, statement):
        with closing(psycopg2.connect(**self._address())) as conn, conn.cursor() as cursor:
            conn.autocommit = True
            cursor.execute(statement)
            return cursor.fetchall() if cursor.description else None

    def _address(self):
        return self.url.translate_connect_args(username="user", database="dbname") | self.url.query

    def write(self, name, text):
        path = self.path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, encoding="utf-8")
        os.utime(path, (1e9, 1e9))  # The inbox leaves a file alone while it may still be growing.
        return path


class Homes:
    """Makes homes whose databases no version of the program has set up, or copies of homes."""

    def __init__(self, server_url, folder):
        self._server = Home(folder, server_url.set(database="postgres"))
        self._names = []

    def new(self, source=None):
        name = f"release_{uuid.uuid4().hex}"
        template = source.url.database if source else "template0"
        self._server.sql(f"CREATE DATABASE {name} TEMPLATE {template}")
        self._names.append(name)
        home = Home(self._server.path / name, self._server.url.set(database=name))
        if source:
            shutil.copytree(source.path, home.path)
        return home

    def close(self):
        for name in self._names:
            self._server.sql(f"DROP DATABASE {name} WITH (FORCE)")


class Program:
    """The code under `root`, in a process of its own; see worker.py.

    `format` is that of a release, and None for today's code.
    """

    def __init__(self, root, format=None, **variables):
        self.root, self.format = root, format
        self._environment = os.environ | {"PYTHONPATH": str(root)} | variables
        self._process = subprocess.Popen(
            [sys.executable, "-P", Path(__file__).with_name("worker.py")],
            env=self._environment,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )
        assert Path(self.ask("location")).is_relative_to(root)

    def ask(self, function, *arguments, home=None, **settings):
        request = json.dumps([function, arguments, _variables(home, settings)], default=str)
        print(request, file=self._process.stdin, flush=True)
        answer = self._process.stdout.readline()
        assert answer, f"the program in {self.root} ended during {function}{arguments}"
        result, failure = json.loads(answer)
        assert not failure, failure
        return result

    def run(self, home, *arguments, status=0, typed="", **settings):
        """Run a command, and return what it printed."""
        found, out, err = self.ask("command", arguments, typed, home=home, **settings)
        assert found == status, f"{arguments} gave status {found}: {err}\n{out[:2000]}"
        return out

    def report(self, home, *arguments, **options):
        return json.loads(self.run(home, *arguments, "--json", **options))

    @contextmanager
    def serving(self, home):
        """Run `serve` on loopback, and give its address."""
        with subprocess.Popen(
            [sys.executable, "-P", "-m", "drought_ops", "serve", "--port", "0"],
            env=self._environment | _variables(home, {}),
            stdout=subprocess.PIPE,
            text=True,
        ) as server:
            try:
                yield re.search(r"http://[\d.:]+", server.stdout.readline())[0]
            finally:
                server.terminate()

    def close(self):
        self._process.communicate()


def _variables(home, settings):
    if home:
        settings = {"home": home.path, "database_url": home.url.render_as_string(False)} | settings
    return {f"DROUGHT_OPS_{key.upper()}": str(value) for key, value in settings.items()}
