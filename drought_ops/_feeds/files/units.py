"""How units are spelled, and what each is worth in the unit that we store."""

import re
from functools import lru_cache

from drought_ops._records import ELEMENTS

UnitScale = tuple[float, float]  # A factor and an offset.
SAME: UnitScale = (1, 0)
TENTHS: UnitScale = (0.1, 0)

_MM = "mm 毫米 公厘 millimeter millimeters millimetre millimetres"
_CM = "cm 厘米 公分 centimeter centimeters centimetre centimetres"
_M = "m 米 公尺 meter meters metre metres"
_INCH = "in inch inches 英寸 吋"
_FOOT = "ft foot feet 英尺 呎"
_PERCENT = "% pct percent 百分比 百分数 百分率"
_FRACTION = "fraction 0-1 小数"
_WATER = {f"{_MM} kg/m2 l/m2": 1, _CM: 10, _M: 1000, _INCH: 25.4, "kg/m2/s mm/s": 86400}
_TEMPERATURE: dict[str, float | UnitScale] = {
    "°c c 摄氏度 摄氏 度 ° degc oc celsius degreec degreesc degreecelsius degreescelsius": 1,
    "°f f 华氏度 华氏 degf of fahrenheit degreef degreesf degreesfahrenheit": (5 / 9, -160 / 9),
    "k °k degk kelvin 开 开尔文 开氏度": (1, -273.15),
}
_PRESSURE = {
    "hpa 百帕 百帕斯卡 mb mbar millibar millibars 毫巴": 1,
    "kpa 千帕": 10,
    "pa 帕 帕斯卡": 0.01,
    "mmhg 毫米汞柱": 1.33322,
    "inhg 英寸汞柱": 33.8639,
}
_SPELLINGS: dict[str, dict[str, float | UnitScale]] = {
    "precip": {**_WATER},
    "pan": {**_WATER},
    "temperature": _TEMPERATURE,
    "ground": _TEMPERATURE,
    "pressure": {**_PRESSURE},
    "vapour": {**_PRESSURE},
    "humidity": {f"{_PERCENT} %rh rh%": 1, _FRACTION: 100},
    "direction": {"16方位 方位 ° 度 deg degree degrees": 1},
    "wind": {
        "m/s 米/秒 ms mps m/sec meters/second metres/second": 1,
        "km/h kmh kph km/hr 公里/小时 千米/小时 公里/时 千米/时": 1 / 3.6,
        "kt kts kn knot knots 节 海里/小时": 0.514444,
        "mph mi/h mp/h miles/hour 英里/小时 英里/时": 0.44704,
        "ft/s 英尺/秒": 0.3048,
        "cm/s 厘米/秒": 0.01,
        "km/d km/day": 1 / 86.4,
    },
    "sunshine": {
        "h 小时 时 hour hours hr hrs": 1,
        "min mins minute minutes 分钟 分": 1 / 60,
        "s sec second seconds 秒": 1 / 3600,
    },
    "radiation": {  # W/m2 is the day's mean.
        "mj/m2 兆焦/平方米 兆焦耳/平方米": 1,
        "j/cm2": 0.01,
        "kj/m2 千焦/平方米": 0.001,
        "j/m2 焦耳/平方米": 1e-6,
        "kwh/m2 kw-hr/m2 千瓦时/平方米": 3.6,
        "wh/m2": 0.0036,
        "w/m2 瓦/平方米": 0.0864,
        "cal/cm2 ly langley 卡/平方厘米": 0.04184,
    },
    "height": {f"{_M} masl": 1, _FOOT: 0.3048, "km 千米 公里": 1000, "dm 分米": 0.1, _CM: 0.01},
    "depth": {_CM: 1, _MM: 0.1, _M: 100, _INCH: 2.54},
    "by volume": {
        f"{_PERCENT} vol% %vol v/v% %v/v 体积% 体积百分比": 1,
        f"{_FRACTION} m3/m3 cm3/cm3 v/v 立方米/立方米": 100,
    },
    "by weight": {
        f"{_PERCENT} wt% w/w% 重量% g/100g 干土重%": 1,
        f"{_FRACTION} g/g kg/kg 克/克": 100,
        "g/kg 克/千克 ‰": 0.1,
    },
    "of capacity": {f"{_PERCENT} %fc": 1, _FRACTION: 100},
    "density": {"g/cm3 g/cc t/m3 mg/m3 克/立方厘米 克/厘米3": 1, "kg/m3 千克/立方米": 0.001},
    "share": {_FRACTION: 1, _PERCENT: 0.01},
    "irrigation": {
        _MM: 1,
        _CM: 10,
        _INCH: 25.4,
        "m3/亩 方/亩 立方米/亩 m3/mu m3/667m2": 1.5,
        "m3/ha m3/hm2 立方米/公顷 m3/公顷 方/公顷": 0.1,
    },
}
_MASSES = {
    "kg 千克 公斤": 1,
    "斤 市斤 jin": 0.5,
    "t 吨 ton tons tonne tonnes mg": 1000,  # Mg is the megagram.
    "g 克": 0.001,
    "hg 100g": 0.1,
    "lb lbs 磅": 0.45359237,
}
_AREAS = {
    "ha hm2 公顷 hectare": 1,
    "亩 mu 667m2": 15,
    "m2 平方米": 10_000,
    "ac acre 英亩": 2.4710538,
}
_SPELLINGS["yield"] = {
    f"{mass}/{area}": kg * per_ha
    for masses, kg in _MASSES.items()
    for areas, per_ha in _AREAS.items()
    for mass in masses.split()
    for area in areas.split()
}
_SCALES = {
    quantity: {
        name: worth if isinstance(worth, tuple) else (worth, 0)
        for names, worth in spellings.items()
        for name in names.split()
    }
    for quantity, spellings in _SPELLINGS.items()
}
_QUANTITIES = {element.label: element.quantity for element in ELEMENTS.values()} | {
    "solar_mj": "radiation",
    "elevation_m": "height",
    "wind_height_m": "height",
    "depth_cm": "depth",
    "vwc_pct": "by volume",
    "field_capacity_pct": "by volume",
    "wilting_point_pct": "by volume",
    "gravimetric_pct": "by weight",
    "relative_pct": "of capacity",
    "bulk_density_g_cm3": "density",
    "irrigation_degree": "share",
    "amount_mm": "irrigation",
    "total_mm": "irrigation",
    "yield": "yield",
}
IMPERIAL = {
    **dict.fromkeys(("precip", "pan", "irrigation"), "in"),
    **dict.fromkeys(("temperature", "ground"), "°f"),
    **dict.fromkeys(("pressure", "vapour"), "inhg"),
    "wind": "mph",
}
_PER_DAY = ("precip", "pan", "sunshine", "radiation")
_SOIL = ("by volume", "by weight", "of capacity")
_LAYER = re.compile(r"(\d+(cm|厘米)?[-~–至])?\d+(\.\d+)?(cm|厘米)(土层|深度?)?")
_POWER = re.compile(r"(?<=.)[·•.]?(hm|cm|m|ha|s|h|kg|g)-([123])")  # As in m·s-1 and kg hm-2.
_MULTIPLE = re.compile(r"(0\.0*1|1)(?![\d./-])(.*)")
# A unit that ends a name has no brackets to tell it by, so the shortest spellings are not tried.
_ENDINGS = {
    (re.sub(r"\W", "", name.replace("/", slash)), name)
    for slash in ("", "per", "每")
    for quantity, scales in _SCALES.items()
    for name in scales
    if quantity != "direction" and name not in ("m", "s", "时", "分", "开", "0-1")
}


def quantity_of(field: str) -> str | None:
    return _QUANTITIES.get(field.partition("@")[0])


@lru_cache(maxsize=4096)
def scale_of(quantity: str, unit: str) -> UnitScale | None:
    """Return what turns `unit` into ours, or None if it is no known unit of the quantity."""
    if quantity in _SOIL:
        unit = _LAYER.sub("", unit)
    unit = re.sub(r"[\s^*_]|\.$", "", unit).replace("每", "/").replace("˚", "°")
    unit = re.sub(r"^(tenths?(of)?|1/10|十分之一)", "0.1", re.sub(r"(?<=.)per(?!c)", "/", unit))
    if quantity in _PER_DAY:
        unit = re.sub(r"(/(d|day|日|天|24h)|[·.]?(d|day)-1)$", "", unit)
    unit = _POWER.sub(lambda found: f"/{found[1]}{found[2].strip('1')}", unit)
    if not unit:
        return SAME
    multiple = 1.0
    if found := _MULTIPLE.fullmatch(unit):
        multiple, unit = float(found[1]), found[2]
    scale = _SCALES[quantity].get(unit) if unit else SAME
    return scale and (scale[0] * multiple, scale[1])


def is_unit(text: str) -> bool:
    unit = text.lower().strip("()[] ")
    is_bare = not unit or re.fullmatch(r"[\d.-]+", unit) or _LAYER.fullmatch(unit)
    return not is_bare and any(scale_of(quantity, unit) for quantity in _SCALES)


@lru_cache(maxsize=4096)
def unit_endings(name: str) -> list[tuple[str, str]]:
    """Return the ways to cut a squeezed name such as prcpin into a name and a unit."""
    found = [(name.removesuffix(end), unit) for end, unit in _ENDINGS if end and name.endswith(end)]
    tenths = [(stem[:-2], f"0.1{unit}") for stem, unit in found if stem.endswith("01")]
    return sorted(tenths + found, key=lambda pair: (len(pair[0]), pair))
