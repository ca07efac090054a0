"""The step that keeps the regional droughts in line with the indices.

It first turns what has changed into stored work, and then does that in small transactions, so a
run that is killed resumes where it stopped.
"""

from collections import Counter
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from datetime import date

from drought_ops._pipeline.monitor import Monitor, map_blocks, recorded
from drought_ops._pipeline.products.regional import means, patches, processes
from drought_ops._pipeline.products.regional.plan import plan
from drought_ops._store.db.connection import lock


@dataclass(frozen=True)
class Tracked:
    quarters: int
    changes: dict[str, int]


def track_regional(monitor: Monitor) -> Tracked:
    with recorded(monitor, "regional_droughts"):
        with monitor.db.begin() as conn:
            lock(conn, "regions")
            stale = plan(conn, monitor.settings)
            processes.withdraw_orphans(conn)
        if monitor.settings.workers == 1:
            changes = _processes(monitor, stale)
            patches.update_patches(monitor)
        else:
            with ThreadPoolExecutor(1) as beside:  # Patches need none of the regions' days.
                patched = beside.submit(patches.update_patches, monitor)
                changes = _processes(monitor, stale)
                patched.result()
    return Tracked(len(stale), dict(sum(changes, Counter[str]())))


def _processes(monitor: Monitor, stale: Sequence[date]) -> list[Counter[str]]:
    years = [stale[start : start + 4] for start in range(0, len(stale), 4)]
    map_blocks(monitor, means.update_quarters, years, "Regional means")
    with monitor.db.begin() as conn:
        blocks = processes.due_blocks(conn)
    return map_blocks(monitor, processes.update_block, blocks, "Regional processes")
