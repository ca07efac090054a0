"""Running unattended: the scheduler, deployment settings, backups."""
