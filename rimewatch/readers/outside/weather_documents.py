"""Lay out the JSON of Open-Meteo and MET Norway as tables."""

import json
from typing import Any

from rimewatch.readers.formats.grids import SheetGrid, grid_of
from rimewatch.readers.refusal import RefusedError, cut_short

_MET_NORWAY = {
    "air_temperature": "temperature_2m",
    "dew_point_temperature": "dew_point_2m",
    "relative_humidity": "relative_humidity_2m",
    "wind_speed": "wind_speed_10m",
    "wind_from_direction": "wind_direction_10m",
}


def weather_document(text: bytes, member: str) -> SheetGrid | None:
    """Return None for any other text."""
    if not text[:1000].lstrip().replace(b"[", b"", 1).lstrip().startswith(b"{"):
        return None
    try:
        document = json.loads(text)
        if isinstance(document, list):
            raise RefusedError("It holds the weather of several places. Ask for one place in each file.")
        if document.get("error"):
            reason = str(document.get("reason"))[:200]
            raise RefusedError(f"It holds no weather, but the answer {reason!r}. Ask for it again.")
        return _met_norway(document, member) if "properties" in document else _open_meteo(document, member)
    except (json.JSONDecodeError, RecursionError) as error:
        raise cut_short(f"it does not parse ({error})") from None
    except (LookupError, TypeError, ValueError, AttributeError):
        raise RefusedError(
            "It is not hourly weather from Open-Meteo or MET Norway. Export the weather as CSV."
        ) from None


def _open_meteo(document: dict[str, Any], member: str) -> SheetGrid:
    """The layout is that of its CSV files."""
    block = "hourly" if "hourly" in document else "minutely_15"
    series, units = document[block], document[f"{block}_units"]
    head = [name if name == "time" else f"{name} ({units[name]})" for name in series]
    place = [["elevation", "utc_offset_seconds"], [document.get("elevation"), document["utc_offset_seconds"]]]
    rows = [list(row) for row in zip(*series.values(), strict=True)]
    return grid_of([*place, head, *rows], member, "Open-Meteo JSON")


def _met_norway(document: dict[str, Any], member: str) -> SheetGrid:
    meta, point = document["properties"]["meta"], document["geometry"]["coordinates"]
    names = [name for name in _MET_NORWAY if name in meta["units"]]
    head = ["time", "issued_utc", "ground_m", *(f"{_MET_NORWAY[n]} ({meta['units'][n]})" for n in names)]
    labels = meta["updated_at"], point[2] if point[2:] else None
    rows = [
        [step["time"], *labels, *map(step["data"]["instant"]["details"].get, names)]
        for step in document["properties"]["timeseries"]
    ]
    return grid_of([head, *rows], member, "MET Norway JSON")
