"""The wheel and the set-up scripts."""

import os
import re
import shutil
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

REPOSITORY = Path(__file__).parents[2]


def test_the_wheel_carries_its_files_and_works_outside_the_checkout(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=REPOSITORY, check=True, capture_output=True)
    site = tmp_path / "site"
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(site)
    for name in ("dags", "sql", "templates"):
        ours = [p for p in (REPOSITORY / name).rglob("*.*") if "__pycache__" not in p.parts]
        assert ours
        for path in ours:
            packed = site / "drought_ops/_data" / path.relative_to(REPOSITORY)
            assert packed.read_bytes() == path.read_bytes()

    def python(*arguments):
        variables = os.environ | {"PYTHONPATH": str(site)}
        command = [sys.executable, *arguments]
        return subprocess.run(command, cwd=tmp_path, env=variables, capture_output=True, text=True)

    where = python("-c", "from drought_ops._files import *; print(resource_dir('dags'))")
    assert where.stdout.strip() == str(site / "drought_ops/_data/dags")
    try:
        migrated = python("-m", "drought_ops", "db", "migrate")
    finally:
        python("-m", "drought_ops", "db", "stop")
    assert "now at version" in migrated.stdout, migrated.stderr


_IMPORT_ALL = """
import importlib, pkgutil, airflow, drought_ops, netCDF4, rasterio, weasyprint, xarray
for module in pkgutil.walk_packages(drought_ops.__path__, "drought_ops."):
    if not module.name.endswith("__main__"):
        importlib.import_module(module.name)
print(drought_ops.__file__)
"""


@pytest.mark.slow
def test_a_wheelhouse_installs_without_an_index(tmp_path):
    """Only filling it needs a package index."""
    fill = [REPOSITORY / "scripts/wheelhouse", tmp_path / "wheel house"]
    subprocess.run(fill, check=True)
    assert subprocess.run(fill, capture_output=True).returncode == 1
    assert [path.name for path in tmp_path.iterdir()] == ["wheel house"]
    bare = {
        "PATH": os.defpath,
        "HOME": str(tmp_path),
        "PIP_CONFIG_FILE": os.devnull,
        "DROUGHT_OPS_HOME": str(tmp_path / "home"),
    }

    def run(*command):
        done = subprocess.run(command, cwd=tmp_path, env=bare, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    run(sys.executable, "-m", "venv", ".venv")
    offline = ["--no-index", "--find-links", "wheel house"]
    run(".venv/bin/pip", "install", "--no-compile", *offline, "drought-ops[raster]")
    run(".venv/bin/pip", "check")
    assert str(tmp_path / ".venv") in run(".venv/bin/python", "-c", _IMPORT_ALL)
    (tmp_path / "sites.csv").write_text("station_id,lat,lon\n54511,39.8,116.5\n")
    try:
        run(".venv/bin/drought-ops", "ingest", "sites.csv")
        run(".venv/bin/drought-ops", "export", "station", "stations.csv")
    finally:
        run(".venv/bin/drought-ops", "db", "stop")
    assert "54511" in (tmp_path / "stations.csv").read_text(encoding="utf-8")


def test_constraints_pin_every_requirement_by_name_and_version_alone():
    lines = (REPOSITORY / "constraints.txt").read_text().splitlines()
    pins = [re.fullmatch(r"([\w.-]+)==([\w.!]+)", line) for line in lines if line[:1] != "#"]
    assert all(pins)
    pinned = {canonicalize_name(pin[1]): pin[2] for pin in pins}
    project = tomllib.loads((REPOSITORY / "pyproject.toml").read_text())["project"]
    groups = [project["dependencies"], *project["optional-dependencies"].values()]
    for needed in (Requirement(line) for group in groups for line in group):
        if needed.name != "drought-ops":
            assert pinned[canonicalize_name(needed.name)] in needed.specifier


@pytest.fixture
def bare_machine(tmp_path):
    """Runs the set-up with a path that holds only the given commands, which note their calls."""
    for tool in ("dirname", "env"):
        (tmp_path / tool).symlink_to(shutil.which(tool))

    def run(*needs, **commands):
        for name, body in commands.items():
            script = tmp_path / name.replace("_", "-")
            script.write_text(f'#!/bin/sh\necho "{script.name} $*" >>{tmp_path}/calls\n{body}\n')
            script.chmod(0o755)
        code = f'set -euo pipefail; source "$0"; system_packages {" ".join(needs)}'
        command = [shutil.which("bash"), "-c", code, REPOSITORY / "scripts/setup.sh"]
        done = subprocess.run(command, env={"PATH": str(tmp_path)}, capture_output=True, text=True)
        calls = tmp_path / "calls"
        return done, calls.read_text() if calls.exists() else ""

    return run


def test_the_set_up_installs_only_what_is_missing_and_says_so(bare_machine, tmp_path):
    installs = f'[ "$1" = install ] && {shutil.which("ln")} -s env {tmp_path}/redis-server'
    commands = {"id": "echo 1000", "sudo": '"$@"', "apt_get": installs, "pdftotext": ""}
    done, calls = bare_machine("poppler", "redis", **commands)
    assert (done.returncode, done.stderr) == (0, "Installing with apt: redis-server\n")
    assert re.search(r"^sudo .*apt-get install .* redis-server$", calls, re.MULTILINE)
    assert bare_machine("poppler", "redis")[1] == calls


@pytest.mark.parametrize(
    ("commands", "advice"),
    [
        ({"id": "echo 1000", "apt_get": ""}, "As root, run this, then try again: apt-get install"),
        ({"id": "echo 0", "apt_get": "exit 100"}, "apt-get install poppler-utils"),
        ({"dnf": ""}, "sudo dnf install poppler-utils"),
        ({"brew": ""}, "brew install poppler"),
        ({}, "use Compose"),
    ],
)
def test_where_it_cannot_install_it_names_the_command(bare_machine, commands, advice):
    done, _ = bare_machine("poppler", **commands)
    assert done.returncode == 1
    assert advice in done.stderr
