"""The step `verify`: each product is computed from scratch, and compared with what is stored."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

from drought_ops._pipeline.batches import in_batches, map_blocks
from drought_ops._pipeline.differences import Difference
from drought_ops._pipeline.indices.verify import compare_indices, stations_awaiting_update
from drought_ops._pipeline.monitor import Monitor, recorded
from drought_ops._pipeline.products.events import compare_events
from drought_ops._pipeline.products.regional import verify_regional
from drought_ops._store import ledger
from drought_ops._store.inputs import marks, sites


@dataclass(frozen=True)
class Verified:
    stations: int
    awaiting_update: list[str]
    differences: list[Difference]


def verify(
    monitor: Monitor, station_keys: Sequence[int] | None = None, *, skip_pending: bool = False
) -> Verified:
    """Compare indices, states and droughts. With `skip_pending`, leave out work yet to do."""
    with recorded(monitor, "verify"):
        with monitor.db.begin() as conn:
            done = ledger.read(conn, "indices", station_keys)
        # As in an update, a block begins with its stations' first year: earlier ones would be gaps.
        by_first_year = defaultdict(list)
        for key, entry in done.items():
            if entry.first_date and entry.done_through:
                years = entry.done_through.year - entry.first_date.year + 1
                by_first_year[entry.first_date.year].append((key, years))
        blocks = [block for sized in by_first_year.values() for block in in_batches(sized)]
        work = partial(_verify_block, skip_pending=skip_pending)
        found = map_blocks(monitor, work, blocks, "Verifying")
        regional = verify_regional(monitor, station_keys)
    return Verified(
        sum(block.stations for block in found),
        [name for block in found for name in block.awaiting_update],
        [difference for block in found for difference in block.differences] + regional,
    )


def _verify_block(monitor: Monitor, keys: Sequence[int], *, skip_pending: bool) -> Verified:
    settings = monitor.settings
    with monitor.db.begin() as conn:
        marks.hold_inputs(conn)
        sites.claim(conn, keys)
        pending = stations_awaiting_update(conn, settings, keys)
        entries = ledger.read(conn, "indices", keys)
        last_days = {key: e.done_through for key, e in entries.items() if e.done_through}
        placed = [site for site in sites.read_sites(conn, keys) if site.station_key in last_days]
        awaiting = [site.station_id for site in placed if site.station_key in pending]
        checked = [site for site in placed if not (skip_pending and site.station_key in pending)]
        if not checked:
            return Verified(0, awaiting, [])
        lasts = [last_days[site.station_key] for site in checked]
        differences = compare_indices(conn, settings, checked, lasts)
        differences += compare_events(conn, settings, checked)
    return Verified(len(checked), awaiting, differences)
