"""### The weekly bulletin

Runs when `drought_daily` finds that a week's indices are in and that its bulletin is not out.
After downtime it drafts the missed weeks in order, at most the last eight.

Trigger it with a `date` to draft the bulletin of that day, or a new revision if its facts have
changed. An issued bulletin is never altered.

**When it fails.** It is tried three times, and then the operator is alerted. Check the rights and
the free space of `bulletins/`, and any template of your own in `templates/`. Nothing needs
clearing: the next daily run asks for the week again.
"""

from airflow.sdk import dag, task

from drought_ops._ops import dag_parts as parts


@dag(schedule=[parts.FINISHED_WEEK], **parts.dag_options(__doc__, task_hours=1, dated=True))
def drought_weekly() -> None:
    @task
    def bulletin() -> None:
        from drought_ops._ops.tasks import publish_weeks

        with parts.monitor() as monitor:
            publish_weeks(monitor, parts.run_day())

    bulletin()


drought_weekly()
