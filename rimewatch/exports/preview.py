"""Describe how a fleet's exports would be read, without storing anything."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import polars as pl

from rimewatch.exports.contents import Contents, SiteSources
from rimewatch.exports.inbox import Found, find_files, is_named, printable, read_whole
from rimewatch.exports.reading import Reading, read_export
from rimewatch.exports.refusal import RefusedError, StillWritingError, listed
from rimewatch.exports.values import distinct
from rimewatch.fleet.config import Fleet
from rimewatch.fleet.settings.sources import Source
from rimewatch.fleet.signals import SIGNALS


class Preview:
    """Reads every file, or those named. A file read just like an earlier one gets a single line."""

    def __init__(self, folder: Path, fleet: Fleet, only: Sequence[str] = ()) -> None:
        self.folder, self.fleet, self.only = folder, fleet, only
        self.read = self.refused = 0

    def lines(self) -> Iterator[str]:
        if not self.fleet.sources:
            yield "fleet.toml has no [[source]], so no file would be read."
        for site_id in (site.id for site in self.fleet.sites):
            site = SiteSources(self.fleet, site_id)
            for source in site.sources:
                found = find_files(self.folder, source.files)
                if self.only:
                    found = [f for f in found if is_named(f.path, self.only, self.folder)]
                if found or not self.only:
                    yield f"\n{source.kind} at {site_id}: {source.files}"
                    yield from self._source_lines(site, source, found)

    def _source_lines(self, site: SiteSources, source: Source, files: list[Found]) -> Iterator[str]:
        held, shown = set(), []
        for found in files:
            path = printable(found.path)
            try:
                reading = read_export(
                    read_whole(self.folder, found), path, source, site.site, sorted(site.own)
                )
            except StillWritingError as error:
                yield f"  {path}: waiting. {error}"
                continue
            except RefusedError as error:
                self.refused += 1
                yield f"  {path}: REFUSED. {error}"
                continue
            contents = Contents.of(reading.rows)
            held.add(contents)
            is_useless = site.knows_no_turbine(contents, source)
            self.read += not is_useless
            self.refused += is_useless
            span = f", {reading.first_utc:%F %R} to {reading.last_utc:%F %R} UTC" if reading.first_utc else ""
            yield f"  {path}: {'REFUSED. ' * is_useless}{reading.row_count:,} rows{span}"
            if self.only or (reading.how, reading.found) not in shown:
                shown.append((reading.how, reading.found))
                yield from (f"    {label:<22}{text}" for label, text in _details(reading, contents))
            for warning in (*reading.warnings, *site.file_warnings(contents, source)):
                yield f"    Warning: {warning}"
        if not files:
            yield "  Warning: No file matches."
        if not self.only:
            yield from (f"  Warning: {warning}" for warning in site.source_warnings(source, held))


def _details(reading: Reading, contents: Contents) -> Iterator[tuple[str, str]]:
    yield from reading.how.items()
    if reading.step:
        yield "sample period", str(reading.step)
    for label, names in (("turbines", contents.turbines), ("sensors", contents.sensors)):
        if names:
            yield label, listed(list(names))
    if "height_m" in reading.rows.columns and reading.rows["height_m"].count():
        heights = reading.rows["height_m"].drop_nulls().unique().sort()
        yield "heights", listed([f"{height:g}" for height in heights], 30) + " m"
    for name, column in reading.found.items():
        summary = ""
        if name in SIGNALS and name in reading.rows.columns:
            # A mast has each signal at only some of its heights.
            values = reading.rows[name]
            summary = _summary(values.drop_nulls() if "height_m" in reading.rows.columns else values)
        yield name, f"from {column}{summary}"


def _summary(values: pl.Series) -> str:
    if not values.count():
        return ": all empty"
    empty = f", {values.null_count():,} empty" if values.null_count() else ""
    if values.dtype == pl.Boolean:
        return f": {values.sum():,} on{empty}"
    if values.dtype == pl.String:
        return f": {listed(distinct(values), 5)}{empty}"
    low, mean, high = (f"{number:.6g}" for number in (values.min(), values.mean(), values.max()))  # type: ignore[str-bytes-safe]
    return f": {low} to {high} {SIGNALS[values.name].unit}".rstrip() + f", mean {mean}{empty}"
