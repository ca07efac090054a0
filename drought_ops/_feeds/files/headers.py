"""Column headers: their spelling, their units, and the fields that they name."""

import re
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

from drought_ops._feeds.files import cells
from drought_ops._feeds.files.source import printable
from drought_ops._feeds.files.units import is_unit

_BRACKETS = re.compile(r"[(\[【]([^()\[\]【】]*)[)\]】]")
_TRAILING = re.compile(r"(?:[/,:] ?| )(.+)$")
_TRAILING_SIGN = re.compile(r"(?:0\.1 ?)?(?:%|°[cfk]?)$")
_SAID_UNITS = re.compile(r"(?:单位|\bunits?) ?[:=为](.+)|\(([^()]+)\)")
# What brackets may hold besides a unit, without changing the meaning of a column.
_REMARK = re.compile(
    r"20[:时]?(00)?[-~–至到](次日|当日)?20(:00|时)?|24(h|小时)|逐?日值?|日?(累计|合计|总量)|daily|total|sum"
    r"|(2|10|1\.5)(m|米)高?[处度]?|(2|10)(分钟|min)(平均)?|本站|实测|观测值?|observed|obs"
)


class Header(NamedTuple):
    text: str
    name: str  # Without case, spaces, punctuation and whatever is in brackets.
    unit: str


@lru_cache(maxsize=4096)
def parse_header(cell: str) -> Header:
    """Split a header into its name and its unit.

    All that the brackets hold counts as the unit, except a harmless remark.
    """
    text = printable(cells.clean(cell))
    lowered = text.lower()
    parts = [part for found in _BRACKETS.findall(lowered) for part in re.split("[,;]", found)]
    lowered = _BRACKETS.sub("", lowered).strip()
    for at in range(1, len(lowered) if len(lowered) < 80 else 0):
        found = _TRAILING.match(lowered, at) or _TRAILING_SIGN.match(lowered, at)
        # In "temp min" the last word is no unit; such names are settled with their field.
        if found and _is_plain_unit(unit := found[found.lastindex or 0]):
            parts, lowered = [*parts, unit], lowered[:at]
            break
    units = dict.fromkeys(
        re.sub(r"(单位|\bunits?\b) ?[:=为]?|^in (?=\w\w)|\s", "", p) for p in parts
    )
    unit = ",".join(unit for unit in units if unit and not _REMARK.fullmatch(unit))
    return Header(text, squeeze(lowered.removesuffix("单位")), unit)


def round_brackets(text: str) -> str:
    return text.translate(str.maketrans("[]【】", "()()"))


def squeeze(text: str) -> str:
    """Return text in lower case, without spaces and punctuation."""
    return re.sub(r"[\W_]+", "", text.lower())


def synonyms(spellings: Mapping[str, str]) -> dict[str, str]:
    """Turn {field: "its other names, separated by spaces"} into a look-up by squeezed name."""
    return {
        squeeze(name): field
        for field, names in spellings.items()
        for name in (field, *names.split())
    }


def by_name(spellings: Mapping[str, str]) -> Callable[[Header], str | None]:
    """Return a `field_of` that knows the id and date columns, and these synonyms."""
    known = KEYS | synonyms(spellings)
    return lambda header: known.get(header.name) or known.get(header.name + squeeze(header.unit))


def mapped(headers: Sequence[Header], names: Mapping[str, str]) -> list[Header]:
    """Apply the user's own names. One given with its unit is for that column alone."""
    if not names:
        return list(headers)
    own = {parse_header(a)[1:]: parse_header(b) for a, b in names.items()}
    loosely = {name: target for (name, _), target in own.items()}
    exact = {header.name for header in headers if header[1:] in own and header.unit}
    found = []
    for header in headers:
        target = own.get(header[1:]) or (None if header.name in exact else loosely.get(header.name))
        unit = target and (target.unit or header.unit)
        found.append(Header(header.text, target.name, unit or "") if target else header)
    return found


@lru_cache(maxsize=64)
def units_in(title: str) -> list[str]:
    """Return the units that a title gives, as in 单位:0.1mm or (inches)."""
    found = (a or b for a, b in _SAID_UNITS.findall(round_brackets(title.lower())))
    parts = (part for text in found for part in re.split("[,;、]", text))
    units = []
    for part in (part.strip(" ()。") for part in parts):
        # The unit may follow its element's name, or be followed by another remark.
        words = [part, *re.split(r"[ :]", part), re.sub(r"^[一-鿿]+", "", part)]
        known = [parse_header(f"({word})").unit for word in words]
        units += [unit for unit in known if is_unit(unit)][:1]
    return units


KEYS = synonyms(
    {
        "station_id": "Station_Id_C Station_Id_d V01000 V01301 区站号 站号 台站号 站点号 站点编号 "
        "台站编号 站点代码 站点 台站 site site_id station sta sta_id stid stn stn_id station_no "
        "station_code station_number id wmo wmo_id",
        "date": "Datetime D_DATETIME 日期 时间 观测日期 观测时间 资料时间 日期时间 年月日 "
        "time obs_date obs_time timestamp ymd",
        "year": "V04001 年 年份 年度 yr yyyy",
        "month": "Mon V04002 月 月份",
        "day": "V04003 日",
        "hour": "V04004 时 时次 小时 hr",
    }
)
POSITION = synonyms(
    {
        "lat": "latitude V05001 纬度 北纬 lat_deg",
        "lon": "long lng longitude V06001 经度 东经 lon_deg",
        "elevation_m": "elevation elev alt alti altitude height V07001 海拔 海拔高度 拔海高度 "
        "观测场拔海高度 观测场海拔高度 观测场海拔 测站海拔 测站高度 高程",
    }
)


def _is_plain_unit(text: str) -> bool:
    return (text in ("mm", "hpa", "h", "m") or not re.fullmatch("[a-z]+|时|分|秒", text)) and (
        is_unit(text) and not re.fullmatch(r"[\d.]+ ?(cm|厘米|m|h|in|mm)", text.removeprefix("0.1"))
    )
