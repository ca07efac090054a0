"""### Nightly upkeep

Each task is tried three times, and then the operator is alerted.

- `backup` writes a backup to `backup_dir`, and then removes all but the newest `backups_kept`.
  If it fails, check that folder's space and rights. No old backup is removed until a new one
  is whole. If it names lost files of the archive, the backup was still written: put them back.
- `restore_trial` follows `backup`. Every `restore_trial_days` it checks the latest backup's files,
  restores it into a scratch database and recomputes a few stations there. Where there is no room,
  or no right to create a database, it only reads the backup through, and its log says why. If it
  fails, do not rely on that backup: check the disk of `backup_dir`, and make one by hand.
- `verify` recomputes the next `verify_stations` stations from scratch, so that the whole network
  comes round in turn. If it fails, stored values differ from their inputs: run
  `drought-ops verify` to see them, and `drought-ops update --rebuild` to mend them.
- `prepare` makes next year's partitions, and removes outlooks past `outlook_kept_days`, and the
  logs of tasks and of DAG parsing that are over 90 days old.
- `trim` deletes Airflow's own records of runs of that age. If it fails, check Airflow's database.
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
    def restore_trial() -> None:
        from drought_ops._pipeline.maintenance import trial_if_due

        with parts.monitor() as monitor:
            print(trial_if_due(monitor) or "No trial is due.")

    @task
    def verify() -> None:
        from drought_ops._pipeline.maintenance import verify_sample

        with parts.monitor() as monitor:
            print(f"Verified {len(verify_sample(monitor))} stations.")

    @task
    def prepare() -> None:
        from drought_ops._pipeline.maintenance import make_partitions_ahead, remove_old_logs
        from drought_ops._pipeline.products.outlook import remove_old_outlooks

        with parts.monitor() as monitor:
            make_partitions_ahead(monitor)
            remove_old_outlooks(monitor)
        remove_old_logs(parts.log_folder())

    @task
    def trim() -> None:
        from drought_ops._ops.airflow_setup import trim_airflow_tables

        print(trim_airflow_tables(parts.settings()))

    @task
    def freshness() -> None:
        from drought_ops._pipeline.maintenance import check_freshness

        with parts.monitor() as monitor:
            check_freshness(monitor)

    backup() >> restore_trial()
    verify(), prepare(), trim(), freshness()


drought_maintenance()
