"""An explicit refit, and all that follows from it."""

from collections.abc import Sequence

from drought_ops._pipeline.indices.calibrate import Calibrated, calibrate
from drought_ops._pipeline.indices.update import update
from drought_ops._pipeline.monitor import Monitor
from drought_ops._pipeline.products.events import detect_events
from drought_ops._pipeline.products.regional import track_regional
from drought_ops._pipeline.products.risk import assess_risk
from drought_ops._store.db import journal
from drought_ops._store.inputs import marks, sites
from drought_ops._store.inputs.sites import read_sites, station_keys


def refit(
    monitor: Monitor, station_ids: Sequence[str] = (), *, only_stale: bool = False
) -> Calibrated:
    """Fit stations again, and bring their indices, events and risk in line."""
    result = calibrate(monitor, station_ids=station_ids, only_stale=only_stale)
    with monitor.db.begin() as conn:
        through = journal.covered_through(conn)
    if through:
        update(monitor, through)
        detect_events(monitor)
        assess_risk(monitor, only_due=True)
        track_regional(monitor)
    return result


def adopt_defaults(
    monitor: Monitor, station_ids: Sequence[str] = (), *, dry_run: bool = False
) -> list[sites.NewerDefault]:
    """Give stations their province's present cropping and calendars, and refit those that change.

    If it is killed before the refit ends, `status` lists the fits as stale.
    """
    with monitor.db.begin() as conn:
        marks.lock_inputs(conn)
        keys = station_keys(conn, station_ids) if station_ids else None
        adopted = sites.newer_defaults(conn, keys)
        if dry_run:
            return adopted
        sites.stop_keeping(conn, keys)
        with_weather = {site.station_id for site in read_sites(conn, keys)}
    if changed := [one.station_id for one in adopted if one.station_id in with_weather]:
        refit(monitor, changed)
    return adopted
