"""### Nightly upkeep

Four tasks that do not depend on each other. Each is tried three times, and then the operator is
alerted.

- `backup` writes a backup to `backup_dir`, and then removes all but the newest `backups_kept`.
  If it fails, check that folder's space and rights. No old backup is removed until a new one
  is whole.
- `verify` recomputes the next `verify_stations` stations from scratch, so that the whole network
  comes round in turn. If it fails, stored values differ from their inputs: run
  `drought-ops verify` to see them, and `drought-ops update --rebuild` to mend them.
- `prepare` makes next year's partitions, and removes task logs over 90 days old.
- `freshness` raises the alert for a feed that has stopped, even when `drought_daily` is paused
  or stuck, and sends whatever waits in the outbox.
"""

from airflow.sdk import dag, task

from drought_ops._ops import dag_parts as parts


@dag(
    schedule=parts.cron(parts.settings().maintenance_schedule),
    **parts.dag_options(__doc__, task_hours=6),
)
def drought_maintenance() -> None:
    @task
    def backup() -> None:
        from drought_ops._pipeline.maintenance import nightly_backup

        with parts.monitor() as monitor:
            print(nightly_backup(monitor))

    @task
    def verify() -> None:
        from drought_ops._pipeline.maintenance import verify_sample

        with parts.monitor() as monitor:
            print(f"Verified {len(verify_sample(monitor))} stations.")

    @task
    def prepare() -> None:
        from drought_ops._pipeline.maintenance import make_partitions_ahead, remove_old_logs

        with parts.monitor() as monitor:
            make_partitions_ahead(monitor)
        remove_old_logs(parts.log_folder())

    @task
    def freshness() -> None:
        from drought_ops._pipeline.maintenance import check_freshness

        with parts.monitor() as monitor:
            check_freshness(monitor)

    backup(), verify(), prepare(), freshness()


drought_maintenance()
