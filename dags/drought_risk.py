"""### The monthly risk refit

Fits every station's duration and severity model again, in blocks, and issues the season report
with the new return periods. Earlier fits are kept. A backfill does nothing, because a fit always
reads the events as they stand today.

**When it fails.** A task is tried three times, and then the operator is alerted. Stations keep
their earlier fit meanwhile, and the daily chain is not held up. Clear the failed task, or run
`drought-ops risk`. A station with too few events is no failure: `drought.risk_status` says why it
has no model.
"""

from airflow.sdk import dag, task

from drought_ops._ops import dag_parts as parts


@dag(
    schedule=parts.cron(parts.settings().risk_schedule, at_first_start=False),
    **parts.dag_options(__doc__, task_hours=6),
)
def drought_risk() -> None:
    @task
    def plan() -> list[list[list[int]]]:
        from drought_ops._pipeline.risk import risk_blocks

        with parts.monitor() as monitor:
            return [] if parts.is_backfill() else parts.shares(risk_blocks(monitor))

    @task
    def refit(blocks: list[list[int]]) -> None:
        from drought_ops._ops.steps import refit_blocks

        with parts.monitor() as monitor:
            refit_blocks(monitor, blocks)

    @task
    def report() -> None:
        from drought_ops._ops.steps import publish_risk_report

        with parts.monitor() as monitor:
            publish_risk_report(monitor)

    refit.expand(blocks=plan()) >> report()


drought_risk()
