"""An explicit refit, and all that follows from it."""

from collections.abc import Sequence

from drought_ops._pipeline.calibrate import Calibrated, calibrate
from drought_ops._pipeline.events import detect_events
from drought_ops._pipeline.monitor import Monitor
from drought_ops._pipeline.risk import assess_risk
from drought_ops._pipeline.update import update
from drought_ops._store import journal


def refit(
    monitor: Monitor, station_ids: Sequence[str] = (), *, only_stale: bool = False
) -> Calibrated:
    result = calibrate(monitor, station_ids=station_ids, only_stale=only_stale)
    with monitor.db.begin() as conn:
        through = journal.covered_through(conn)
    if through:
        update(monitor, through)
        detect_events(monitor)
        assess_risk(monitor, only_due=True)
    return result
