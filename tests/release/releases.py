"""The releases that today's code must keep faith with. A new one is one more entry."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Release:
    format: int  # The version of the schema that it stored.
    commit: str


RELEASES = (Release(1, "43710d6"), Release(2, "947034d"))
