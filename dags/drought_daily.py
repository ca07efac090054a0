"""### The daily chain

Fetches from each service that is configured, empties the inbox, and brings indices, events,
risk, the outlook, regions and regional droughts up to date. Then it sends alerts and drafts the
daily brief.

**Which day.** The `date` parameter, or else yesterday. If the newest weather is over 30 days old,
that day instead. One run catches up any downtime. A backfill covers the day before each logical
date; it fetches nothing, sends nothing, and leaves issued bulletins alone.

**When a task fails.** It is tried three times, and then the operator is alerted. The later tasks
still run, so that one bad feed or station stops no other, and the run ends as failed. Every task
is safe to clear and run again. `drought-ops status` gives the cause. While a home has no weather
at all, the run stops after `inbox`.

- `fetch`: check the CMA service, and the login in the connection `drought_cma` or the settings.
  The brief states its coverage, and the next run fetches the missed days. If Open-Meteo or NASA
  POWER failed, the message says why, and the last good forecast stays in use.
- `inbox`: check the rights on `inbox/` and `archive/`. A refused file is no failure.
- `plan`, `update`, `events`, `regions`: the message names any station at fault. Otherwise check
  the database and its disk.
- `regional_droughts`: check the database and its disk. It resumes where it stopped.
- `risk`: the brief goes out with the earlier fits.
- `outlook`: the day has no outlook or advice. A missing or stale forecast is no failure.
- `alerts`: they wait in the outbox. A channel that is down is no failure; `status` shows it.
- `bulletin`: check the rights and free space of `bulletins/`.
"""

from datetime import timedelta
from typing import Any

from airflow.sdk import TriggerRule, chain, dag, task
from airflow.sdk.exceptions import AirflowSkipException

from drought_ops._ops import dag_parts as parts
from drought_ops._pipeline.chain import STEPS, ChainStep


@task.short_circuit(task_id="data_day")
def choose_day() -> str | None:
    """Choose the data day. A home that has no weather yet stops here, which is no failure."""
    from drought_ops._ops.tasks import day_to_cover

    with parts.monitor() as monitor:
        day = day_to_cover(monitor, parts.run_day())
    return day.isoformat() if day else None


@task(execution_timeout=timedelta(hours=12))  # The first run calibrates the whole network.
def plan(day: str | None) -> list[list[list[int]]]:
    from drought_ops._pipeline.indices.update import prepare_update

    with parts.monitor() as monitor:
        return parts.shares(prepare_update(monitor, parts.chosen(day)))


@task(trigger_rule=TriggerRule.ALL_SUCCESS)
def update(blocks: list[list[int]]) -> None:
    from drought_ops._ops.tasks import update_blocks

    with parts.monitor() as monitor:
        update_blocks(monitor, blocks)


@task(outlets=[parts.FINISHED_WEEK])
def finished_week() -> None:
    from drought_ops._pipeline.products.publish import weeks_due

    with parts.monitor() as monitor:
        if parts.is_backfill() or not weeks_due(monitor):
            raise AirflowSkipException("No week waits for its bulletin.")


def task_of(step: ChainStep, day: Any) -> Any:
    """Add a step's task. The update is spread over tasks, and the weeks go to `drought_weekly`."""
    timeout = timedelta(hours=step.timeout_hours)
    if step.name == "update":
        return update.override(execution_timeout=timeout).expand(blocks=plan(day))
    if step.name == "finished_week":
        return finished_week.override(execution_timeout=timeout)()

    @task(task_id=step.name, execution_timeout=timeout)
    def perform(day: str | None = None) -> None:
        parts.perform(step, day)

    return perform(day) if step.needs_day else perform()


@dag(
    schedule=parts.cron(parts.settings().daily_schedule),
    **parts.dag_options(__doc__, task_hours=3, dated=True, carry_on=True),
)
def drought_daily() -> None:
    day = choose_day()  # Airflow hands its value to the tasks.
    feeds = [task_of(step, day) for step in STEPS if step.is_feed]
    steps = [day, *(task_of(step, day) for step in STEPS if not step.is_feed)]
    chain(*feeds, *steps)
    # Apart, since in a home with no weather `data_day` skips all that follows it, even if queued.
    parts.fail_if_any_failed(feeds, "a_feed_failed")
    parts.fail_if_any_failed(steps)


drought_daily()
