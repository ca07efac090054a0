"""Each release's own code stores one home. Every test works on a copy of it."""

from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import pytest

from tests.release import bureau
from tests.release.programs import REPOSITORY, Home, Homes, Program, unpack_or_stop
from tests.release.releases import RELEASES


@dataclass(frozen=True)
class Stored:
    home: Home
    backup: Path
    stations: int


def pytest_collection_modifyitems(items):
    """Drop the pairs of a test and a release that the test's mark `formats` leaves out."""

    def applies(item):
        if not (mark := item.get_closest_marker("formats")):
            return True
        number = item.callspec.params["release"].format
        return mark.kwargs.get("first", number) <= number <= mark.kwargs.get("last", number)

    items[:] = filter(applies, items)


@pytest.fixture(scope="package", params=RELEASES, ids=lambda one: f"format {one.format}")
def release(request, pytestconfig):
    # Its kernels must be compiled: interpreted, they give NumPy scalars that it cannot store.
    # Unoptimised, that takes less time, and in pytest's cache only the first run pays for it.
    commit = request.param.commit
    root = unpack_or_stop(pytestconfig.cache.mkdir(f"release-{commit}"), commit)
    with closing(Program(root, request.param.format, NUMBA_OPT="0")) as program:
        yield program


@pytest.fixture(scope="package")
def today():
    with closing(Program(REPOSITORY)) as program:
        yield program


@pytest.fixture(scope="package")
def homes(server_url, tmp_path_factory):
    with closing(Homes(server_url, tmp_path_factory.mktemp("homes"))) as made:
        yield made


@pytest.fixture(scope="package")
def released(release, homes, tmp_path_factory):
    """The home as the release left it, and its backup. Today's code never opens this one."""
    home, backup = homes.new(), tmp_path_factory.mktemp("backup") / "backup.zip"
    bureau.build(release, home)
    release.run(home, "db", "backup", backup)
    return Stored(home, backup, bureau.station_count(release.format))


@pytest.fixture(scope="package")
def migrated(released, today, homes):
    """A copy upgraded in place, on which nothing has run since."""
    home = homes.new(released.home)
    today.run(home, "db", "migrate")
    return home
