"""### The monthly risk refit

Fits again, in blocks, each duration and severity model whose events have changed, and brings the
others up to the record's length. Then it drafts the season report with the new return periods.
Earlier fits are kept. A backfill does nothing, because a fit always reads the events as they stand
today.

**When it fails.** A task is tried three times, and then the operator is alerted. Stations keep
their earlier fit meanwhile, the report is still drafted, and the daily chain is not held up. Clear
the failed task, or run `drought-ops risk`. A station with too few events is no failure:
`drought.risk_status` says why it has no model.
"""

from typing import Any

from airflow.sdk import TriggerRule, chain, dag, task

from drought_ops._ops import dag_parts as parts


@dag(
    schedule=parts.cron(parts.settings().risk_schedule, at_first_start=False),
    **parts.dag_options(__doc__, task_hours=6, carry_on=True),
)
def drought_risk() -> None:
    @task
    def plan() -> list[list[list[int]]]:
        from drought_ops._pipeline.products.risk import risk_blocks

        with parts.monitor() as monitor:
            return [] if parts.is_backfill() else parts.shares(risk_blocks(monitor))

    @task(trigger_rule=TriggerRule.ALL_SUCCESS)
    def refit(blocks: list[list[int]]) -> None:
        from drought_ops._ops.tasks import refit_blocks

        with parts.monitor() as monitor:
            refit_blocks(monitor, blocks)

    @task
    def report() -> None:
        from drought_ops._ops.tasks import publish_risk_report

        with parts.monitor() as monitor:
            if not parts.is_backfill():
                publish_risk_report(monitor)

    blocks: Any = plan()  # Airflow hands its value to the tasks.
    steps = [blocks, refit.expand(blocks=blocks), report()]
    chain(*steps)
    parts.fail_if_any_failed(steps)


drought_risk()
