"""An upgrade in place finds the kernels that the release before it compiled."""

import subprocess
import sys

MODULE = """
from typing import NamedTuple
from drought_ops.science._arrays import kernel

class {name}(NamedTuple):
    mm: float

@kernel
def doubled(day):
    return 2 * day.mm

def main():
    print(doubled({name}(1.5)), sum(doubled.stats.cache_hits.values()))
"""


def test_a_renamed_type_is_compiled_anew_and_an_unchanged_one_is_not(tmp_path):
    def run():
        command = [sys.executable, "-c", "import release; release.main()"]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        return done.stdout.strip() or done.stderr

    (tmp_path / "release.py").write_text(MODULE.format(name="Weather"))
    assert run() == "3.0 0"
    (tmp_path / "release.py").write_text(MODULE.format(name="Downpour"))
    assert [run(), run()] == ["3.0 0", "3.0 1"]
