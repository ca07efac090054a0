"""Replies of CMADaaS and CIMISS, fresh or saved."""

import json
from dataclasses import dataclass
from typing import Any

from drought_ops._feeds.source import MEGABYTE, RefusedFileError, Source
from drought_ops._feeds.text import encoding_of

LARGEST_REPLY_MB = 200


class CutOffError(RefusedFileError):
    """The reply is incomplete; asking for less may help."""


@dataclass(frozen=True)
class Reply:
    code: int
    message: str
    rows: list[dict[str, Any]]

    @property
    def is_success(self) -> bool:
        return self.code == 0 or (self.code == -1 and "no record" in self.message.lower())


def parse_reply(text: str) -> Reply:
    try:
        body = json.loads(text.replace("\0", "").lstrip("\ufeff"), strict=False)
    except (ValueError, RecursionError) as error:
        raise CutOffError(f"the reply is cut off or is not JSON ({error})") from None
    if isinstance(body, list):  # Only the rows were saved.
        body = {"returnCode": 0, "DS": body}
    try:
        code, rows = int(body["returnCode"]), body.get("DS") or []
        promised = int(body.get("rowCount") or len(rows))
        if not isinstance(rows, list) or not all(isinstance(row, dict) for row in rows):
            raise TypeError
    except (KeyError, TypeError, ValueError, OverflowError):
        raise RefusedFileError(
            "it is JSON, but no reply of CMADaaS or CIMISS with returnCode and DS"
        ) from None
    if code == 0 and promised > len(rows):
        raise CutOffError(f"the reply is cut off: rowCount is {promised}, but it has {len(rows)}")
    return Reply(code, str(body.get("returnMessage", "")), rows)


def table_of(source: Source) -> list[list[Any]]:
    """Return a saved reply as a header and rows."""
    if source.path.stat().st_size > LARGEST_REPLY_MB * MEGABYTE:
        raise RefusedFileError(f"a JSON file is limited to {LARGEST_REPLY_MB} MB")
    reply = parse_reply(source.path.read_text(encoding_of(source), "replace"))
    if not reply.is_success:
        raise RefusedFileError(f"the reply reports failure {reply.code}: {reply.message[:200]}")
    names = list({name: None for row in reply.rows for name in row})
    return [
        list(names),
        *([str(row.get(name, "")).replace("None", "") for name in names] for row in reply.rows),
    ]
