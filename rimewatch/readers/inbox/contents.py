"""Which source reads which file, what the files hold, and what is worth a warning."""

import hashlib
import json
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from rimewatch.fleet.config import Fleet
from rimewatch.fleet.settings.plant import Site
from rimewatch.fleet.settings.sources import Source
from rimewatch.fleet.signals import SIGNALS
from rimewatch.readers.inbox.scanning import Found, find_files, glob_regex
from rimewatch.readers.parsing.states import state_of, unused_codes
from rimewatch.readers.parsing.values import distinct
from rimewatch.readers.refusal import listed

# These apply to stored rows, so changing them needs no file.
_APPLIED_LATER = {"states", "categories", "turbine_names", "ice_below", "ice_above_kg", "ice_hold_minutes"}
_MOST_CODES = 5000


@dataclass(frozen=True)
class Contents:
    """The names in a file. A code is a status with its message and category."""

    turbines: tuple[str, ...] = ()
    sensors: tuple[str, ...] = ()
    signals: tuple[str, ...] = ()
    codes: tuple[tuple[str | None, ...], ...] = ()

    @classmethod
    def of(cls, rows: pl.DataFrame) -> "Contents":
        present = rows.columns
        turbines, sensors = (
            tuple(distinct(rows[name])) if name in present else () for name in ("turbine_id", "sensor_id")
        )
        codes: list[tuple[str | None, ...]] = []
        if "status" in present and "message" not in present and "category" not in present:
            codes = [(code,) for code in distinct(rows["status"])[:_MOST_CODES]]
        elif "status" in present:
            texts = rows.select(name for name in ("status", "message", "category") if name in present)
            codes = texts.drop_nulls("status").unique().sort(pl.all()).head(_MOST_CODES).rows()
        return cls(turbines, sensors, tuple(name for name in present if name in SIGNALS), tuple(codes))

    @classmethod
    def from_json(cls, text: str | None) -> "Contents":
        if text is None:
            return cls()
        turbines, sensors, signals, codes = json.loads(text)
        return cls(tuple(turbines), tuple(sensors), tuple(signals), tuple(map(tuple, codes)))

    def to_json(self) -> str:
        return json.dumps([self.turbines, self.sensors, self.signals, self.codes])


class SiteSources:
    """A site's sources, by their number among its own, and the turbines that their names stand for."""

    def __init__(self, fleet: Fleet, site_id: str) -> None:
        self.site: Site = fleet.site(site_id)
        self.sources: list[Source] = []
        count: Counter[str] = Counter()
        for source in fleet.sources_at(site_id):
            count[source.kind] += 1
            if source.kind in ("ice_sensor", "met") and source.sensor is None:
                name = f"{source.kind.removesuffix('_sensor')}-{count[source.kind]}"
                source = source.model_copy(update={"sensor": name})
            self.sources.append(source)
        self.turbines = fleet.turbines_at(site_id)
        self.own = {turbine.id for turbine in self.turbines}
        self._loose = {loose_name(name): name for name in sorted(self.own)}
        self._elsewhere = {turbine.id for turbine in fleet.turbines} - self.own

    def scan(self, folder: Path) -> Iterator[tuple[Found, int, int]]:
        """Yield each file with its source's number, and its position among that kind's sources for it."""
        taken: Counter[tuple[str, str]] = Counter()
        for number, source in enumerate(self.sources):
            for found in find_files(folder, source.files):
                yield found, number, taken[found.path, source.kind]
                taken[found.path, source.kind] += 1

    def number_for(self, path: str, kind: str, position: int) -> int | None:
        """Return the source of a stored file, which may have left the inbox."""
        of_kind = [number for number, source in enumerate(self.sources) if source.kind == kind]
        matching = [n for n in of_kind if glob_regex(self.sources[n].files).fullmatch(path)]
        if position < len(matching):
            return matching[position]
        return of_kind[0] if len(of_kind) == 1 else None

    def reading_settings(self, number: int) -> str:
        """Return a hash of all that decides how a source's files are read."""
        source = self.sources[number]
        ignored = _APPLIED_LATER | (set() if "{turbine}" in source.files else {"files"})
        settings = source.model_dump(exclude=ignored, exclude_defaults=True)
        settings |= {"currency": self.site.currency} if source.kind == "price" else {}
        text = json.dumps([settings, self.site.timezone, self.site.period_minutes], sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()[:16]

    def turbine(self, name: str, source: Source | None) -> str | None:
        """Return the id of this site's turbine that a file calls `name`."""
        name = source.turbine_names.get(name, name) if source else name
        if name in self.own:
            return name
        return None if name in self._elsewhere else self._loose.get(loose_name(name))

    def at_known_turbines(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Give rows the ids of their turbines, and leave out the unknown. `source` is each row's number."""
        names = (
            rows.group_by("source")
            .agg(pl.col("turbine_id").unique())
            .explode("turbine_id")
            .drop_nulls("turbine_id")
        )
        ids = [self.turbine(name, None if n is None else self.sources[n]) for n, name in names.iter_rows()]
        if ids == names["turbine_id"].to_list():
            return rows
        names = names.with_columns(known=pl.Series(ids, dtype=pl.String))
        return (
            rows.join(names, on=["source", "turbine_id"], how="left", nulls_equal=True, maintain_order="left")
            .filter(pl.col("known").is_not_null() | pl.col("turbine_id").is_null())
            .with_columns(turbine_id="known")
            .drop("known")
        )

    def with_state(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Add the state that each row's source gives its status."""
        key = [name for name in ("source", "status", "message", "category") if name in rows.columns]
        codes = rows.select(key).unique()
        states = [state_of(None if n is None else self.sources[n], *texts) for n, *texts in codes.iter_rows()]
        codes = codes.with_columns(state=pl.Series(states, dtype=pl.String))
        return rows.join(codes, on=key, how="left", nulls_equal=True, maintain_order="left")

    def is_elsewhere(self, name: str, source: Source | None) -> bool:
        return (source.turbine_names.get(name, name) if source else name) in self._elsewhere

    def knows_no_turbine(self, contents: Contents, source: Source | None) -> bool:
        return bool(contents.turbines) and not any(self.turbine(name, source) for name in contents.turbines)

    def file_warnings(self, contents: Contents, source: Source | None) -> list[str]:
        """Return what a file holds that fleet.toml does not know."""
        warnings = []
        strangers = [name for name in contents.turbines if self.turbine(name, source) is None]
        if len(strangers) < len(contents.turbines):
            strangers = [name for name in strangers if not self.is_elsewhere(name, source)]
        if strangers:
            warnings.append(
                f"Unknown turbines at site {self.site.id}: {listed(strangers)}. Their rows load once "
                "fleet.toml has a [[turbine]] with that id, or the source maps it in turbine_names."
            )
        return warnings

    def site_warnings(self, kinds: Collection[str]) -> list[str]:
        """Return why nothing is analysed, given the kinds of source that have rows."""
        if not kinds or "scada" in kinds or any(source.kind == "scada" for source in self.sources):
            return []
        return [
            f"Site {self.site.id} has {' and '.join(sorted(kinds))} rows but "
            f"{'no turbine and ' * (not self.own)}"
            f"no SCADA, so nothing is analysed. Add {'a [[turbine]] and ' * (not self.own)}"
            'a [[source]] of kind "scada" to fleet.toml.'
        ]

    def source_warnings(self, source: Source, contents: Iterable[Contents]) -> list[str]:
        """Return what is amiss with a source as a whole, given all that its files hold."""
        held = list(contents)
        if not held:
            return []
        warnings = []
        texts = (text for one in held for code in one.codes for text in code if text is not None)
        if unused := unused_codes(source, texts):
            warnings.append(f"Mapped status codes that never occur: {listed(unused)}. Check their spelling.")
        signals = {name for one in held for name in one.signals}
        if "ice_mass_kg" in signals and "ice_alarm" not in signals and source.ice_above_kg is None:
            warnings.append("Ice mass raises no alarm until the source sets ice_above_kg.")
        return warnings


def loose_name(name: str) -> str:
    text = "".join(name.casefold().split())
    # Spreadsheets drop the zeros of 007.
    return text.lstrip("0") if text.isdigit() else text
