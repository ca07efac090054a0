"""What makes a new revision, and what it says has changed: the evidence, and the signer's words."""

import unicodedata
from collections.abc import Mapping
from typing import Any

from drought_ops._bulletin.common import Row
from drought_ops._errors import UsageError
from drought_ops._store.products.bulletins import Revision, digest

# What the day's own data decides. Return periods, normals, the outlook and the shapes of regions
# are left out: they move with refits and with later data, and no correction lies behind that.
_OF_STATION = (
    "grade",
    "basis",
    "season_grade",
    "previous_grade",
    "year_ago_grade",
    "has_reported",
    "is_estimated",
    "rsm_pct",
    "mci",
    "m_pdsi_scaled",
    "precip_7d_mm",
    "precip_30d_mm",
    "soil_20cm_pct",
    "soil_50cm_pct",
)
_OF_EVENT = ("station_id", "index_name", "start_date", "end_date", "severity", "grade", "status")
# The signer's own words: a finding in place of the drafted one, remarks, and advice.
_LONGEST_WORDS = {"finding": 300, "remarks": 2000, "advice": 2000}


def evidence(facts: Row) -> str:
    """Return a digest of the facts whose change calls for a new revision."""
    # Without reviews, the digest is the one that stored bulletins have.
    reviews = facts.get("reviews", [])
    return digest([sorted(_stations(facts).items()), sorted(_events(facts)), *reviews])


def describe_changes(old: Revision, facts: Row, reason: str | None) -> Row:
    """Return how new facts differ from those of an earlier revision."""
    was, now = (_by_id(each) for each in (old.facts, facts))
    regraded = []
    for station_id, station in (was | now).items():
        for key in ("grade", "season_grade"):
            before, after = (side.get(station_id, {}).get(key) for side in (was, now))
            if before != after:
                change = {"of": key, "was": before, "now": after}
                named = {key: station.get(key) for key in ("station_id", "name", "is_borrowed")}
                regraded.append(named | change)
    old_values, values = _stations(old.facts), _stations(facts)
    return {
        "revision": old.revision,
        "was_issued": old.issued_at is not None,
        "reason": reason,
        "grades": sorted(regraded, key=lambda change: change["of"]),
        "stations": sum(old_values.get(key) != values.get(key) for key in old_values | values),
        "events": len({event[:3] for event in _events(old.facts) ^ _events(facts)}),
        "signer": _signer(old.facts, facts),
        "reported": [each["coverage"]["reported"] for each in (old.facts, facts)],
        "moderate": [each["summary"]["moderate"] for each in (old.facts, facts)],
    }


def tidied_words(given: Mapping[str, str | None]) -> dict[str, str]:
    """Return the texts that were given, a paragraph to a line. An empty one asks for removal."""
    found = {}
    for part, typed in given.items():
        if typed is None:
            continue
        lines = [" ".join(line.split()) for line in typed.splitlines() if line.strip()]
        text = (" " if part == "finding" else "\n").join(lines)
        if len(text) > _LONGEST_WORDS[part]:
            raise UsageError(
                f"--{part} has {len(text)} characters, and may have {_LONGEST_WORDS[part]} at most."
            )
        for character in "".join(lines):
            if unicodedata.category(character) in ("Cc", "Cs") or character in "\ufffe\uffff":
                raise UsageError(
                    f"--{part} holds U+{ord(character):04X}, which a document cannot show. "
                    "Give plain text in UTF-8."
                )
        found[part] = text
    return found


def signer_words(facts: Row, given: Mapping[str, str] | None = None) -> dict[str, str | None]:
    """Return each part of the signer's words: as newly given, or else as the facts have it."""
    words = {**facts.get("signer", {}), **(given or {})}
    return {part: words.get(part) or None for part in _LONGEST_WORDS}


def _signer(old: Row, new: Row) -> str | None:
    """Tell whether the signer's words were changed, or carried over; None if there are none."""
    was, now = signer_words(old), signer_words(new)
    if was != now:
        return "changed"
    return "carried" if any(now.values()) else None


def _by_id(facts: Row) -> dict[str, Row]:
    return {station["station_id"]: station for station in facts["stations"]}


def _stations(facts: Row) -> dict[str, list[Any]]:
    """Return each station's evidence. One with nothing to say, such as a later one, has none."""
    values = {key: [s.get(name) for name in _OF_STATION] for key, s in _by_id(facts).items()}
    return {
        k: row for k, row in values.items() if any(v is not None and v is not False for v in row)
    }


def _events(facts: Row) -> set[tuple[Any, ...]]:
    events = facts["events"]["list"] + facts.get("year_events", [])
    return {tuple(event[key] for key in _OF_EVENT) for event in events}
