"""Recognise our signals in the names that vendors give their columns."""

import re
import tomllib
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cache
from importlib.resources import files

from rimewatch.exports.columns import plain_name, split_unit
from rimewatch.fleet.signals import SIGNALS

_MEANS = ("avg", "average", "mean")
_HEIGHT = re.compile(r"(?<![\d.])(\d+(?:\.\d+)?) ?m(?![a-z/])")
_MET_WORDS = {
    "wind_direction_deg": {"dir", "direction", "wd", "wdir", "vane"},
    "wind_speed_ms": {"spd", "speed", "windspeed", "ws", "wspd", "anem", "v", "vel", "velocity"},
    "temperature_c": {"t", "temp", "temperature"},
    "humidity_pct": {"rh", "hum", "humidity"},
    "pressure_hpa": {"p", "bp", "pres", "press", "pressure"},
    "availability_pct": {"availability", "avail"},
}
_DEVIATION = {"std", "sd", "stddev", "stdev", "dev", "deviation", "standard", "dispersion", "sigma"}
_OTHER_STATISTIC = {"max", "min", "maximum", "minimum", "gust", "z", "vertical", "vert", "ti", "turbulence"}
_FILLER = {"wind", "air", "data", "rel", "relative", "horizontal", "at", *_MEANS}


@cache
def _known() -> dict[str, list[tuple[int, str]]]:
    """Return each plain name with the signals that it may stand for, and how early each is listed."""
    dialects = tomllib.loads((files(__package__) / "names.toml").read_text(encoding="utf-8"))
    listed = [(name, name) for name in (*SIGNALS, "turbine_id", "sensor_id", "height_m") if name != "status"]
    listed += [("timestamp", "timestamp")]
    listed += [
        (name, ours) for dialect in dialects.values() for ours, names in dialect.items() for name in names
    ]
    listed += [
        (variant, ours)
        for name, ours in listed
        for mean in _MEANS
        for variant in (f"{name} {mean}", f"{mean} {name}")
        if ours in SIGNALS
    ]
    known = defaultdict(list)
    for rank, (name, ours) in enumerate(listed):
        known[plain_name(name)].append((rank, ours))
    return dict(known)


def meanings(name: str) -> list[tuple[int, str]]:
    """Return what a name may stand for, best first."""
    bare = split_unit(name)[0]
    for text in (name, bare, re.sub(r"\s*[(\[][^()\[\]]*[)\]]$", "", bare), strip_unit_suffix(bare)[0]):
        if found := _known().get(plain_name(text)):
            return found
    return []


def strip_unit_suffix(name: str) -> tuple[str, str | None]:
    """Split a name such as Power_W."""
    found = re.fullmatch(r"(.{4,})[_ ](k?W|MW|K|F|C|deg[CF]?|rpm|ms|mps|kg|hPa|k?Pa)", name, re.IGNORECASE)
    return (found[1], found[2]) if found and plain_name(name) not in _known() else (name, None)


def plain_columns(names: Sequence[str]) -> dict[str, str]:
    """Map our names to the columns that bear a known name."""
    columns: dict[str, str] = {}
    # A bracket that is no unit, as in "Power (expected)", marks a second choice.
    candidates = [
        (split_unit(name)[0].endswith((")", "]")), rank, ours, name)
        for name in names
        for rank, ours in meanings(name)
    ]
    for _, _, ours, name in sorted(candidates):
        if ours not in columns and name not in columns.values():
            columns[ours] = name
    return columns


def turbine_columns(names: Sequence[str]) -> dict[str, str]:
    """Map our names to patterns such as "{turbine}_Power", where each turbine has columns of its own."""
    found: dict[tuple[int, str, str], set[str]] = defaultdict(set)
    for name in names:
        if not meanings(name) and not _HEIGHT.search(name):
            for turbine, rest, pattern in sorted(_splits(name), key=lambda split: len(split[0])):
                if signals := [(rank, ours) for rank, ours in meanings(rest) if ours in SIGNALS]:
                    found[(*signals[0], pattern)].add(turbine)
                    break
    columns: dict[str, str] = {}
    for (_, ours, pattern), turbines in sorted(found.items(), key=lambda item: (-len(item[1]), item[0])):
        if (
            all(map(turbine_in, turbines))
            or (len(turbines) > 1 and not all(map(str.isdigit, turbines)))
            or len(turbines) > 3
        ):
            columns.setdefault(ours, pattern)
    return columns


def _splits(name: str) -> Iterator[tuple[str, str, str]]:
    bare = split_unit(name)[0]
    unit = name[len(bare) :]
    for gap in re.finditer(r"[\s_.:;/|\\(\[-]+", bare):
        left, right = bare[: gap.start()], bare[gap.end() :]
        if re.fullmatch(r"[^\s]*\d[A-Za-z]?|\w+[ -]\d+", left):
            yield left, right, f"{{turbine}}{gap[0]}{right}{unit}"
        if found := re.fullmatch(r"(\w*[ -]?\d+[A-Za-z]?)([)\]]?)", right):
            yield found[1], left, f"{left}{gap[0]}{{turbine}}{found[2]}{unit}"


def turbine_in(text: str) -> re.Match[str] | None:
    """Find what looks like a turbine's name."""
    return re.search(
        r"(?<![A-Za-z])((WTG|WT|WEA|WEC|turbine)[-_ ]?\d{1,4}|[A-Z]\d{1,5})(?![\dA-Za-z])", text, re.I
    )


def mast_columns(names: Sequence[str]) -> dict[str, dict[str, str]]:
    """Return a column map with {height} for each instrument: a boom, a mast or a lidar."""
    found = []
    for name in names:
        height = _HEIGHT.search(name)
        if height is None:
            continue
        rest = split_unit(f"{name[: height.start()]} {name[height.end() :]}")[0]
        words = re.findall(r"LiDAR|SoDAR|[A-Z]+(?![a-z])|[A-Z]?[a-z]+", rest)
        plain = {word.lower() for word in words}
        ours = next((signal for signal, own in _MET_WORDS.items() if plain & own), None)
        if ours is None or plain & _OTHER_STATISTIC or (plain & _DEVIATION and ours != "wind_speed_ms"):
            continue
        instrument = " ".join(w for w in words if w.lower() not in _MET_WORDS[ours] | _DEVIATION | _FILLER)
        pattern = f"{name[: height.start(1)]}{{height}}{name[height.end(1) :]}"
        found.append((instrument, "wind_speed_std_ms" if plain & _DEVIATION else ours, pattern))
    masts = {instrument: {ours: pattern} for instrument, ours, pattern in found if ours == "wind_speed_ms"}
    for instrument, ours, pattern in found if masts else ():
        if instrument in masts or ours != "wind_speed_std_ms":
            masts.get(instrument, next(iter(masts.values()))).setdefault(ours, pattern)
    return masts
