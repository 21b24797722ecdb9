"""Read prices from plain tables and the exports of ENTSO-E and Nord Pool, each with its start and end."""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import timedelta

import polars as pl

from rimewatch.fleet.settings.plant import Site
from rimewatch.fleet.settings.sources import Source
from rimewatch.readers.formats.grids import Grid, Row, SheetGrid
from rimewatch.readers.parsing.columns import match_labels, match_values, name_cells, plain_name
from rimewatch.readers.parsing.layouts import Table, read_table
from rimewatch.readers.refusal import NoTableError, RefusedError, listed

PRICE = "price_per_mwh"
_START = re.compile(r"(mtu|delivery start|date ?time|timestamp|time|start)\b.*", re.IGNORECASE)
_END = re.compile(r"delivery end\b.*|resolution ?code", re.IGNORECASE)
_PRICE = re.compile(r"(?!intraday)(?P<area>.*?)\s*\bprice\b.*", re.IGNORECASE)
_AREAS = ("area", "areadisplayname", "mapcode", "areacode")
_ZONES = {"CET": "Europe/Brussels", "EET": "Europe/Helsinki", "WET": "Europe/Lisbon", "UTC": "UTC"}
_UNIT = re.compile(r"(?i:([^\W\d_]+|[€£$])\s*/\s*([mk])wh)|[(\[]([A-Z]{3})[)\]]")
_HUNDREDTHS = ("c", "ct", "cent", "cents", "snt", "p", "öre", "øre", "ore")
_SYMBOLS = {"€": "EUR", "£": "GBP"}
_HOUR = timedelta(hours=1)


def read_price_table(grid: Grid, source: Source, site: Site) -> Table:
    """The samples have time_utc, end_utc and price_per_mwh."""
    header, starts, end, price = _header(grid, source)
    names = name_cells(header.cells)
    plain = [plain_name(name) for name in names]
    labels = [p for p, name in enumerate(plain) if name in (*_AREAS, "sequence", "contracttype", "currency")]
    body = grid.body(header, sorted({*starts, price, *labels, *([] if end is None else [end])}))
    named = {plain[p]: pl.col(str(p)).cast(pl.String).str.strip_chars().fill_null("") for p in labels}
    cells = _day_ahead(body.cells, named, source)
    factor = _factor(source.units.get(PRICE) or names[price], cells, named, site)

    columns = {names[p]: _text(cells[str(p)]) for p in starts}
    title, mapping = names[starts[0]], {"timestamp": tuple(columns) if starts[1:] else names[starts[0]]}
    is_market = title.lower().startswith(("mtu", "delivery"))
    span = columns[title].str.extract_groups(r"^(.*\d:\d\d.*?) [-–] (.*\d:\d\d.*)$").struct.unnest()
    ends = None if end is None else _text(cells[str(end)])
    if span["1"].count():
        columns[title], ends = span["1"].fill_null(columns[title]), span["2"]
    if ends is not None and (is_market or ends.str.starts_with("PT").any()):
        columns["duration (min)"], mapping["duration"] = _minutes(columns[title], ends), "duration (min)"
    elif ends is not None:
        columns["timestamp_end"] = ends
    columns[PRICE] = _text(cells[str(price)]).replace(["n/e", "N/E"], None)

    stated = next((zone for word, zone in _ZONES.items() if is_market and word in title), None)
    order = source.date_order or ("day_first" if is_market else None)
    changes = {"columns": mapping, "units": {}, "timezone": source.timezone or stated, "date_order": order}
    simple = pl.concat([pl.DataFrame({name: [name] for name in columns}), pl.DataFrame(columns)])
    tidy = SheetGrid(simple, grid.member, grid.sheet, grid.is_1904, header.separator)
    table = read_table(tidy, source.model_copy(update=changes), site.timezone)
    samples = _with_ends(table.samples, table.marks_end).with_columns(pl.col(PRICE) * factor)
    return replace(
        table,
        grid=grid,
        header=header,
        names=names,
        samples=samples,
        used={names[p] for p in (*starts, price, *labels, *([] if end is None else [end]))},
        found=table.found | {PRICE: names[price] + f", times {factor:g}" * (factor != 1)},
        how=table.how | {"format": grid.format},
        warnings=body.warnings + table.warnings,
    )


def _text(column: pl.Series) -> pl.Series:
    return column.cast(pl.String).str.strip_chars()


def _header(grid: Grid, source: Source) -> tuple[Row, Sequence[int], int | None, int]:
    """Return the header, and the places of start, end and price. The source's own names come first."""
    for row in grid.top_rows():
        names = name_cells(row.cells)
        own = {
            m.name: m.positions for m in (*match_labels(names, source).values(), *match_values(names, source))
        }
        if not own.keys() >= source.columns.keys():
            continue
        starts = own.get("timestamp") or [p for p, name in enumerate(names) if _START.fullmatch(name)][:1]
        ends = own.get("timestamp_end") or [p for p, name in enumerate(names) if _END.fullmatch(name)]
        prices = own.get(PRICE) or [p for p, name in enumerate(names) if _PRICE.fullmatch(name)]
        if starts and prices and len(names) > 1:
            return row, starts, ends[0] if ends else None, _chosen(names, prices, source)
    raise NoTableError(
        f"It has no columns of times and prices. Map timestamp and {PRICE} in [source.columns]."
    )


def _chosen(names: Sequence[str], places: Sequence[int], source: Source) -> int:
    """Nord Pool's tables have a column for each area, with its name before the word Price."""
    areas = {p: found["area"] if (found := _PRICE.fullmatch(names[p])) else "" for p in places}
    by_area = len(places) > 1 or re.fullmatch(r"[A-Z]{2,3}\d?", areas[places[0]])
    fitting = [
        p
        for p in places
        if not (by_area and source.area) or plain_name(areas[p]) == plain_name(source.area or "")
    ]
    if len(fitting) != 1:
        raise RefusedError(
            f"It has the prices {listed([repr(names[p]) for p in places])}. Choose one with `area` for the "
            f"source, or map {PRICE}."
        )
    return fitting[0]


def _day_ahead(cells: pl.DataFrame, named: dict[str, pl.Expr], source: Source) -> pl.DataFrame:
    """Keep the main auction of one bidding zone."""
    if "sequence" in named:
        cells = cells.filter(
            named["sequence"].str.to_lowercase().str.contains(r"^(|without sequence|(sequence )*1)$")
        )
    if "contracttype" in named:
        cells = cells.filter(~named["contracttype"].str.to_lowercase().str.contains("intraday"))
    areas = [
        named[name].str.strip_prefix("BZN|").str.strip_suffix(" BZN") for name in _AREAS if name in named
    ]
    if not areas or cells.is_empty():
        return cells
    held = sorted(set(cells.select(areas[0]).to_series()) - {""})
    if source.area:
        wanted = source.area.removeprefix("BZN|").casefold()
        cells = cells.filter(pl.any_horizontal(area.str.to_lowercase() == wanted for area in areas))
    if cells.is_empty() or (len(held) > 1 and not source.area):
        raise RefusedError(f"It has prices for {listed(held, 60)}. Set `area` for the source to one of them.")
    return cells


def _factor(title: str, cells: pl.DataFrame, named: dict[str, pl.Expr], site: Site) -> float:
    """Return what turns the file's prices into money per MWh. Currencies are never converted."""
    money, per, alone = found.groups() if (found := _UNIT.search(title)) else (None, None, None)
    stated = {_SYMBOLS.get(name, name) for name in (money, alone) if name and name.lower() not in _HUNDREDTHS}
    stated |= set(cells.select(named["currency"]).to_series()) if "currency" in named else set()
    ours = _SYMBOLS.get(site.currency, site.currency).upper()
    if others := sorted(
        name for name in stated if re.fullmatch("[A-Za-z]{3}", name) and name.upper() != ours
    ):
        raise RefusedError(
            f"Its prices are in {others[0]}, and the site's currency is {site.currency}. Export them in "
            "that, or change `currency` for the site."
        )
    return (1000 if per in ("k", "K") else 1) / (100 if (money or "").lower() in _HUNDREDTHS else 1)


def _minutes(starts: pl.Series, ends: pl.Series) -> pl.Series:
    """A period is at most an hour, so the minutes alone tell it, through a clock change too."""
    start, end = (text.str.extract(r"\d:(\d\d)").cast(pl.Int64) for text in (starts, ends))
    return ends.str.extract(r"^PT(\d+)M$").fill_null(((end - start + 59) % 60 + 1).cast(pl.String))


def _with_ends(samples: pl.DataFrame, marks_end: bool) -> pl.DataFrame:
    """With no end given, a price holds until the next row, unless the steps around it show a gap."""
    rows = samples.unique(maintain_order=True).sort("time_utc", descending=marks_end)
    if (twice := rows.drop_nulls(PRICE).filter(pl.col("time_utc").is_duplicated())).height:
        raise RefusedError(
            f"It has several prices for {twice['time_utc'][0]:%Y-%m-%d %H:%M} UTC. Export one area and one "
            "market, or correct `timezone` for the source."
        )
    time = pl.col("time_utc")
    if "timestamp_end" in rows.columns:
        rows = rows.with_columns(end_utc=pl.col("timestamp_end").fill_null(time + _HOUR))
    else:
        rows = (
            rows.sort(PRICE, nulls_last=True)
            .unique("time_utc", keep="first")
            .sort("time_utc", descending=marks_end)
        )
        step = (time.shift(-1) - time).abs().dt.total_seconds()
        is_usual = pl.any_horizontal((step / step.shift(n) - 1).abs() < 0.15 for n in (1, -1))
        least = pl.min_horizontal(step, step.shift(1), step.shift(-1)).fill_null(_HOUR.total_seconds())
        length = pl.duration(seconds=pl.when(is_usual).then(step).otherwise(least))
        rows = rows.with_columns(
            time_utc=time - length if marks_end else time, end_utc=time if marks_end else time + length
        )
    return rows.drop_nulls(PRICE).select("time_utc", "end_utc", PRICE).sort("time_utc")
