"""Column headers: their spelling, their units, and the fields that they name."""

import re
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import NamedTuple

from drought_ops._feeds.cells import clean
from drought_ops._feeds.source import printable

_BRACKETS = re.compile(r"[(\[【]([^()\[\]【】]*)[)\]】]")
_UNIT = r"(?:0\.1 ?)?(?:mm|毫米|°c|摄氏度|hpa|百帕|m/s|米/秒|%|h|小时|m|米|°|度)"
_TRAILING_UNIT = re.compile(rf"(?:[/,] ?| )({_UNIT})$|(%|°c)$")


class Header(NamedTuple):
    text: str
    name: str  # Without case, spaces, punctuation and whatever is in brackets.
    unit: str


@lru_cache(maxsize=4096)
def parse_header(cell: str) -> Header:
    text = printable(clean(cell))
    lowered = text.lower()
    unit = (_BRACKETS.findall(lowered) or [""])[-1]
    lowered = _BRACKETS.sub("", lowered).strip()
    if trailing := _TRAILING_UNIT.search(lowered):
        unit, lowered = trailing[1] or trailing[2], lowered[: trailing.start()]
    return Header(text, squeeze(lowered), re.sub(r"单位:?|\s", "", unit))


def is_unit(text: str) -> bool:
    return re.fullmatch(_UNIT, text.lower().strip("()[]")) is not None


def squeeze(text: str) -> str:
    return re.sub(r"[\W_]+", "", text.lower())


def synonyms(spellings: Mapping[str, str]) -> dict[str, str]:
    """Turn {field: "its other names, separated by spaces"} into a look-up by squeezed name."""
    return {
        squeeze(name): field
        for field, names in spellings.items()
        for name in (field, *names.split())
    }


KEYS = synonyms(
    {
        "station_id": "Station_Id_C Station_Id_d V01000 V01301 区站号 站号 台站号 站点号 站点编号 "
        "台站编号 站点代码 站点 台站 site site_id station sta sta_id stid stn stn_id station_no "
        "station_code station_number id wmo wmo_id",
        "date": "Datetime 日期 时间 观测日期 观测时间 资料时间 日期时间 年月日 time obs_date "
        "obs_time timestamp ymd",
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


def by_name(*vocabularies: Mapping[str, str]) -> Callable[[Header], str | None]:
    """Return a `field_of` that knows the id and date columns, and these."""
    known = {name: field for names in (KEYS, *vocabularies) for name, field in names.items()}
    return lambda header: known.get(header.name) or known.get(header.name + squeeze(header.unit))
