"""Work out what kind of table a grid holds, and which sources would read it."""

import re
from dataclasses import dataclass, field
from itertools import islice

from rimewatch.exports.columns import name_cells, plain_name
from rimewatch.exports.drafting.names import mast_columns, meanings, plain_columns, turbine_columns
from rimewatch.exports.grids import Grid, ParquetGrid, Row
from rimewatch.exports.layouts import stacked_names
from rimewatch.exports.refusal import NoTableError, listed
from rimewatch.exports.values import distinct, parse_text
from rimewatch.fleet.settings.sources import LABELS, VALUES
from rimewatch.fleet.signals import ICE_SENSOR_SIGNALS, MET_SIGNALS, SIGNALS

_DATE = re.compile(r"\W*\d{1,4}[-/. 年]\w{1,9}[-/. 月]\d{1,4}")
_TIME_LIKE = re.compile(rf"{_DATE.pattern}|\s*(\d{{5}}|(19|20)\d\d$)|.*\d:\d\d")
_CLOCK = re.compile(r"\s*(1899-12-3\d )?\d\d?[:.]\d\d([:.]\d\d)?( ?[AP]M)?\s*$", re.IGNORECASE)
_DATE_NAMES = {"date", "datum", "day", "日期", "päivä", "dato"}
_CLOCK_NAMES = {"time", "zeit", "uhrzeit", "timeofday", "hour", "时间", "aika", "tid", "heure"}
_MET_HINT = re.compile(r"(?<![a-z])(met|mast|lidar|sodar|toa5|windographer)(?![a-z])", re.IGNORECASE)


@dataclass
class Layout:
    """One source's view of a table."""

    kind: str
    columns: dict[str, str | tuple[str, ...]]
    sensor: str | None = None
    unmapped: list[str] = field(default_factory=list, compare=False)


def find_layouts(grid: Grid, file_name: str) -> list[Layout]:
    """Return a layout for each kind of measurement in a grid, or raise NoTableError."""
    rows = [row for row in islice(grid.top_rows(), 2000) if len(row.cells) > 1]
    by_place = {(row.number, row.separator): row for row in rows}
    widest: list[str] = []
    for row in rows:
        below = [r for n in range(1, 12) if (r := by_place.get((row.number + n, row.separator)))]
        has_data = any(_TIME_LIKE.match(cell) for other in below for cell in other.cells)
        if not has_data and not isinstance(grid, ParquetGrid):
            continue
        for names in _header_forms(by_place.get((row.number - 1, row.separator)), row):
            if time := _time_columns(names, below):
                title = " ".join(rows[0].cells) if row.number else ""
                if layouts := _layouts(
                    grid, row, names, time, bool(_MET_HINT.search(f"{file_name} {title}"))
                ):
                    return layouts
                widest = max(widest, names, key=len)
    raise UnknownNamesError(widest) if widest else NoTableError("No header with a column of times was found.")


class UnknownNamesError(NoTableError):
    """A table has times, and no signal with a name that we know."""

    def __init__(self, names: list[str]) -> None:
        super().__init__(f"No signal is known by these names: {listed([repr(name) for name in names], 40)}.")
        self.names = names


def _header_forms(above: Row | None, row: Row) -> list[list[str]]:
    own = name_cells(row.cells)
    if any(_DATE.match(cell) for cell in row.cells):
        return []
    signals = [name for name in own if any(ours in SIGNALS for _, ours in meanings(name))]
    stacked = stacked_names(above, row) if len(set(signals)) < len(signals) else []
    return [names for names in stacked if turbine_columns(names)] + [own]


def _time_columns(names: list[str], below: list[Row]) -> str | tuple[str, ...] | None:
    def holds(position: int, form: re.Pattern[str]) -> bool:
        return any(len(row.cells) == len(names) and form.match(row.cells[position]) for row in below)

    plain = [plain_name(name) for name in names]
    parts = ("year", "month", "day", "hour", "minute")
    if set(parts) <= set(plain):
        return tuple(names[plain.index(part)] for part in parts)
    dates = [p for p, name in enumerate(plain) if name in _DATE_NAMES]
    clocks = [p for p, name in enumerate(plain) if name in _CLOCK_NAMES]
    if dates and clocks:
        return names[dates[0]], names[clocks[0]]
    if known := plain_columns(names).get("timestamp"):
        return known
    dated = next((p for p in range(len(names)) if holds(p, _DATE)), None)
    if dated is None or sum(not name.startswith("column ") for name in names) < len(names) / 2:
        return None
    has_clock = holds(dated, re.compile(r".*\d:\d\d(?<!00:00)"))
    if (
        not has_clock
        and dated + 1 < len(names)
        and holds(dated + 1, re.compile(r".*:"))
        and holds(dated + 1, _CLOCK)
    ):
        return names[dated], names[dated + 1]
    return names[dated]


def _layouts(
    grid: Grid, header: Row, names: list[str], time: str | tuple[str, ...], is_met: bool
) -> list[Layout]:
    names_left = [name for name in names if name not in (time if isinstance(time, tuple) else (time,))]
    known: dict[str, str | tuple[str, ...]] = {**plain_columns(names_left), "timestamp": time}
    labels: dict[str, str | tuple[str, ...]] = {
        name: known[name] for name in ("timestamp", "turbine_id", "sensor_id", "height_m") if name in known
    }
    if "tag" in known and "value" in known:
        labels |= {"tag": known["tag"], "value": known["value"]}
        position = names.index(str(known["tag"]))
        names_left = distinct(parse_text(grid.body(header, [position]).cells.to_series()))
        known = {**plain_columns(names_left)}
    if "turbine_id" not in labels:
        known |= turbine_columns(names_left)
    signals = set(known) & set(SIGNALS)
    masts = mast_columns(names_left)
    unmapped = [name for name in names_left if name not in (*known.values(), *labels.values())]

    def layout(kind: str, values: dict[str, str | tuple[str, ...]], sensor: str | None = None) -> Layout:
        both = values | labels
        columns = {name: both[name] for name in (*LABELS[kind], *VALUES[kind]) if name in both}
        return Layout(kind, columns, sensor, unmapped)

    layouts = []
    is_mast = (
        signals <= {*MET_SIGNALS, "status"} and "turbine_id" not in labels and "{turbine}" not in str(known)
    )
    if is_mast and signals - {"status"} and not masts and (is_met or "height_m" in labels):
        return [layout("met", known)]
    if signals == {"status"} and not masts:
        layouts.append(
            layout("status" if "{turbine}" not in str(known) and "tag" not in labels else "scada", known)
        )
    elif (
        signals
        and signals <= {*ICE_SENSOR_SIGNALS, "temperature_c", "status"}
        and signals & set(ICE_SENSOR_SIGNALS)
    ):
        layouts.append(layout("ice_sensor", known))
    elif signals - {"wind_direction_deg"} and not (masts and is_mast):
        layouts.append(layout("scada", known))
        if "ice_signal" in signals:
            layouts.append(layout("ice_sensor", {"ice_signal": known["ice_signal"]}))
    for number, (instrument, columns) in enumerate(masts.items()):
        heightless = known if is_mast and number == 0 else {}
        name = f"mast {instrument}" if len(instrument) in (1, 2) else instrument or None
        layouts.append(layout("met", {**heightless, **columns}, name))
    return layouts
