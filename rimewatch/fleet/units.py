"""Units that exports use, and how they convert to ours."""

import math
import re
import unicodedata

# Our unit -> spellings of another -> (factor, offset), so that ours = theirs * factor + offset.
_UNITS: dict[str, dict[tuple[str, ...], tuple[float, float]]] = {
    "kW": {
        ("kW", "kilowatt", "kilowatts", "千瓦", "кВт"): (1, 0),
        ("W", "watt", "watts", "Вт"): (1e-3, 0),
        ("MW", "megawatt", "megawatts", "兆瓦", "МВт"): (1e3, 0),
    },
    "m/s": {
        ("m/s", "ms", "mps", "ms-1", "m/sec", "metres/second", "meters/second", "米/秒", "м/с"): (1, 0),
        ("km/h", "kph", "kmh"): (1 / 3.6, 0),
        ("mph", "miles/hour", "mp/h"): (0.44704, 0),
        ("knots", "kn", "kt", "kts"): (1852 / 3600, 0),
    },
    "°C": {
        ("°C", "C", "celsius", "celcius", "°С", "°", "'C", "摄氏度"): (1, 0),
        ("K", "kelvin"): (1, -273.15),
        ("°F", "F", "fahrenheit"): (5 / 9, -160 / 9),
    },
    "°": {("°", "度", "grad", "grados", "degrés"): (1, 0), ("rad", "radians"): (180 / math.pi, 0)},
    "rpm": {
        ("rpm", "1/min", "r/min", "U/min", "min-1", "rev/min", "tr/min", "转/分"): (1, 0),
        ("rad/s",): (30 / math.pi, 0),
        ("Hz", "1/s", "rps"): (60, 0),
    },
    "N·m": {("Nm",): (1, 0), ("kNm",): (1e3, 0)},
    "hPa": {
        ("hPa", "mbar", "mb", "millibar", "millibars"): (1, 0),
        ("Pa",): (0.01, 0),
        ("kPa",): (10, 0),
        ("bar",): (1e3, 0),
        ("atm",): (1013.25, 0),
        ("mmHg",): (1.333224, 0),
        ("inHg",): (33.86389, 0),
    },
    "%": {("%", "pct", "percent", "%RH"): (1, 0), ("fraction",): (100, 0)},
    "Hz": {("Hz",): (1, 0)},
    "m": {("m", "metres", "meters"): (1, 0), ("ft", "feet"): (0.3048, 0), ("km",): (1e3, 0)},
    "kg": {("kg", "kg/m"): (1, 0), ("g", "g/m"): (1e-3, 0), ("lb", "lbs"): (0.45359237, 0)},
}
# Known to be units, so that a column in one of them is refused and not read as ours.
_FOREIGN = ("kWh", "MWh", "Wh", "kvar", "kVA", "V", "A", "pu", "mm", "s")


def _plain(unit: str) -> str:
    text = unicodedata.normalize("NFKC", unit.replace("º", "°").replace("˚", "°")).casefold()
    text = re.sub(r"degrees?|deg", "°", re.sub(r"[\s·*^._\[\]()]", "", text))
    return text.replace("−", "-")


_LOOKUP = {
    ours: {_plain(name): rule for names, rule in others.items() for name in names}
    for ours, others in _UNITS.items()
}
# A length in a column's name is mostly the height of its instrument, and no unit.
_ALL = {name for ours, names in _LOOKUP.items() if ours != "m" for name in names} | set(map(_plain, _FOREIGN))


def conversion(theirs: str, ours: str) -> tuple[float, float] | None:
    """Return the factor and offset that turn their unit into ours, or None if none does."""
    return _LOOKUP.get(ours, {}).get(_plain(theirs))


def is_unit(text: str) -> bool:
    return _plain(text) in _ALL


def units_of(ours: str) -> list[str]:
    """Return the usual spelling of each unit that converts to ours."""
    return [names[0] for names in _UNITS[ours]]
