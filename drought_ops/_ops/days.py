"""Which data day a DAG run covers. All days are Beijing days."""

from datetime import date, datetime, timedelta

from drought_ops._clock import BEIJING

_LIVE = timedelta(days=30)
_DAY = timedelta(days=1)


def asked_day(
    parameter: str | None, run_type: str, logical_date: datetime | None, today: date
) -> date | None:
    """Return the day that a run names, or None if it is to cover all that has arrived.

    A logical date is the morning of a run, which reports on the day before. A scheduled run
    names no day, however late it starts, so one run catches up after downtime.
    """
    if parameter:
        return date.fromisoformat(parameter)
    if logical_date is None or run_type == "scheduled":
        return None
    morning = logical_date.astimezone(BEIJING).date()
    return morning - _DAY if run_type == "backfill" or morning < today else None


def undated_day(latest_weather: date, today: date) -> date:
    """Return yesterday for a live feed, even a late one, and for an old record its last day."""
    yesterday = today - _DAY
    return yesterday if yesterday - _LIVE <= latest_weather < yesterday else latest_weather
