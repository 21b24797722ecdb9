"""Tell what the columns of a weather table hold, by the names that the services give them."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from rimewatch.fleet.signals import SIGNALS
from rimewatch.fleet.units import conversion

_NAMES = {
    "timestamp": r"(valid )?(date ?)?time( ?stamp)?( start)?( utc)?|date",
    "issued_utc": r"issued?( at| time)?( utc)?|(forecast )?(reference|init|run) time|updated at",
    "temperature_c": r"(air )?temp(erature)?|t",
    "dew_point_c": r"dew ?point( temp(erature)?)?|d",
    "humidity_pct": r"(relative ?)?humidity|rh",
    "cloud_base_m": r"cloud ?base( height)?|cbh",
    "pressure_hpa": r"(surface )?pres(sure)?|sp",
    "wind_speed_ms": r"wind ?speed|h?ws",
    "wind_direction_deg": r"wind ?(from )?direction|h?wd",
    "wind_east_ms": r"u( component of wind)?",
    "wind_north_ms": r"v( component of wind)?",
}
# ERA5's own files state no units.
_ERA5_UNITS = {"t2m": "K", "d2m": "K", "sp": "Pa"}
_HEIGHT = re.compile(r"(?<![\d.])(\d{1,3}) ?m(?![a-z])|(?<=^[uv])(\d+)$")
_BRACKETED = re.compile(r"\s*[(\[]([^()\[\]]*)[)\]]\s*$")
_FILLERS = re.compile(r"\b(mean|avg|at|n true)\b")
_WINDS = ("wind_speed_ms", "wind_direction_deg", "wind_east_ms", "wind_north_ms")
USUAL_HUB_HEIGHT_M = 100


class Named(NamedTuple):
    """A column, with the unit and the height that its name states."""

    column: str
    unit: str | None
    height_m: float | None


def stated(column: str, ours: str) -> Named:
    return _split(column, ours)[1]


def _split(column: str, ours: str) -> tuple[str, Named]:
    """Also return the words that are left."""
    unit = found[1] if (found := _BRACKETED.search(column)) else _ERA5_UNITS.get(column)
    text = re.sub(r"[\s_-]+", " ", _BRACKETED.sub("", column).lower())
    height = _HEIGHT.search(text)
    words = _FILLERS.sub("", _HEIGHT.sub(" ", text)).split()
    for count in (2, 1) if ours in SIGNALS else ():
        ending = "".join(words[-count:])
        if len(words) > count and conversion(ending, SIGNALS[ours].unit):
            unit, words = unit or ending, words[:-count]
            break
    height_m = float(height[1] or height[2]) if height else None
    return " ".join(words), Named(column, unit if ours in SIGNALS else None, height_m)


def weather_columns(names: Sequence[str]) -> dict[str, Named]:
    """Of several heights, the wind is taken nearest to a usual hub, and the rest nearest to the ground."""
    found = {
        ours: [
            named for words, named in (_split(name, ours) for name in names) if re.fullmatch(pattern, words)
        ]
        for ours, pattern in _NAMES.items()
    }

    def nearest(ours: str) -> Named:
        wanted_m = USUAL_HUB_HEIGHT_M if ours in _WINDS else 0
        return min(found[ours], key=lambda each: abs((each.height_m or wanted_m) - wanted_m))

    chosen = {ours: nearest(ours) for ours in found if found[ours]}
    wind_m = next((chosen[ours].height_m for ours in _WINDS if ours in chosen), None) or -1
    if upper := [each for each in found["temperature_c"] if 30 < wind_m == each.height_m]:
        chosen["upper_temperature_c"] = upper[0]
    if "temperature_c" in chosen and chosen["temperature_c"] == chosen.get("upper_temperature_c"):
        del chosen["temperature_c"]
    return chosen


def is_weather(names: Sequence[str]) -> bool:
    """Tell a weather model's table from a mast's, which has no clouds, forecasts or a model's names."""
    found = weather_columns(names)
    has_its_names = any(re.match(r"temperature_2m|2_m_temp|dew_point_c$|valid_time$", name) for name in names)
    is_modelled = has_its_names or bool(found.keys() & {"cloud_base_m", "issued_utc"})
    has_power = any("power" in name.lower() for name in names)
    return "timestamp" in found and "temperature_c" in found and is_modelled and not has_power
