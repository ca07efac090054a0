"""Errors that a person can act on. Commands print their message and no traceback."""


class DroughtOpsError(Exception):
    """A step failed or an input was refused. Exit status 1."""


class UsageError(DroughtOpsError):
    """An option or setting is wrong. Exit status 2."""
