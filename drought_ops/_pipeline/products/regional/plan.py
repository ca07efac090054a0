"""From what has changed to the days that each region must have written again."""

from datetime import date

from sqlalchemy import Connection

from drought_ops._pipeline.indices.staleness import digest
from drought_ops._pipeline.products.regional import patches
from drought_ops._settings import Settings
from drought_ops._store import ledger
from drought_ops._store.db import journal
from drought_ops._store.inputs import regions
from drought_ops._store.products.regional import quarters
from drought_ops._store.products.regional.quarters import DAY, Quarter


def rules_of(settings: Settings) -> str:
    own = {name: value for name, value in settings if name.startswith("process_")}
    return digest([own, settings.risk_model])


def wanted_spans(conn: Connection) -> dict[date, date]:
    first, through = quarters.first_index_day(conn), journal.covered_through(conn)
    return quarters.spans(first, through) if first and through else {}


def plan(conn: Connection, settings: Settings) -> list[date]:
    """Store the work to do, and return the quarters that have any. The caller locks the regions."""
    spans, stored, rules = wanted_spans(conn), quarters.read_quarters(conn), rules_of(settings)
    if spans:
        regions.keep_layouts(conn, list(spans))
        regions.admit_graded(conn, max(spans.values()))
        regions.refresh_weights(conn, settings.region_reach_km)
    layouts, everywhere = quarters.read_layouts(conn), quarters.region_keys(conn)
    marks = ledger.take_marks(conn, "region_means")
    changed = quarters.regions_of(conn, marks) if marks else {}
    changed |= dict.fromkeys(quarters.redefined(conn, rules), date.min)
    searched_from, patched_from = dict(changed), list(marks.values())

    if dropped := sorted(stored.keys() - spans.keys()):
        quarters.remove_quarters(conn, dropped)
        patched_from.append(dropped[0])
        searched_from |= {key: min(dropped[0], changed.get(key, date.max)) for key in everywhere}
    earliest = min(changed.values(), default=date.max)
    for start, last in spans.items():
        old, now = stored.get(start), Quarter(start, last, layouts[start])
        if old and old[:3] == now[:3] and earliest > last:
            continue
        stale = {key: max(day, start) for key, day in changed.items() if day <= last}
        if not old or old.last_date != last:
            new_day = min(old.last_date, last) + DAY if old else start
            patched_from.append(new_day)
            stale |= {key: min(new_day, stale.get(key, date.max)) for key in everywhere}
        if old and old.layout != now.layout:
            patched_from.append(start)
            stale |= dict.fromkeys(quarters.reweighed(conn, start, now.layout), start)
        stale_from = min(stale.values(), default=None)
        quarters.save_quarter(conn, now._replace(stale_from=stale_from, stale_regions=list(stale)))
        searched_from |= {k: d for k, d in stale.items() if d < searched_from.get(k, date.max)}
    quarters.mark_regions(conn, searched_from, rules)
    patches.mark(conn, settings, min(patched_from, default=date.max))
    return [start for start, quarter in quarters.read_quarters(conn).items() if quarter.stale_from]
