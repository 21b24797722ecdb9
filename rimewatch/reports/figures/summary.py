"""The daily summary of one site or several: its figures and its sentences, for pages and messages alike."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import NamedTuple

from rimewatch.fleet.signals import CAUSES
from rimewatch.reports import wording
from rimewatch.reports.figures.attention import TurbineDay
from rimewatch.reports.figures.changed_days import Change
from rimewatch.reports.figures.site_data import Row
from rimewatch.reports.figures.site_day import SiteDay, Stretch
from rimewatch.reports.figures.totals import Totals, add_totals

STATES = ("new", "continuing", "ended")
MARK_NAMES = {
    "normal": "No event",
    **{cause: cause.capitalize() for cause in CAUSES},
    "unpriced": "Not assessed",
    "nodata": "No data",
}
WHOLE_MAP_UP_TO = 60
MAP_ROWS = 25


class Bar(NamedTuple):
    """A step of the waterfall. `kwh` is signed for a change, and the ends are shares of the axis."""

    label: str
    mark: str
    kwh: float
    left: float
    right: float
    is_cut: bool

    @property
    def text(self) -> str:
        if self.mark in ("expected", "produced") or abs(self.kwh) < 50:
            return wording.number(self.kwh / 1000, 1)
        return ("+" if self.kwh > 0 else "") + wording.mwh(self.kwh)


def waterfall(totals: Totals) -> list[Bar]:
    """Lead from expected to produced energy. With no expected energy there is nothing to draw."""
    if totals.expected_kwh is None or totals.produced_kwh is None:
        return []
    steps = [(cause.capitalize(), cause, -(loss.kwh or 0)) for cause, loss in totals.by_cause.items()]
    steps.append(("Unexplained", "residual", -(totals.residual_kwh or 0)))
    if abs(totals.unpriced_kwh or 0) >= 50:
        steps.append(("Not assessed", "unpriced", totals.unpriced_kwh or 0))
    level = totals.expected_kwh
    spans = [("Expected", "expected", level, 0.0, level)]
    for label, mark, kwh in steps:
        spans.append((label, mark, kwh, level, level + kwh))
        level += kwh
    spans.append(("Produced", "produced", totals.produced_kwh, 0.0, totals.produced_kwh))
    levels = [span[4] for span in spans]
    least, most = min(levels), max(levels)
    # Small losses would be slivers, so then the axis starts higher and the two totals are drawn broken.
    low = least - (most - least) * 0.6
    is_cut = most - least >= 500 and low > 0.6 * most
    low = low if is_cut else min(least, 0)
    width = max(max(most, 0) - low, 500)
    return [
        Bar(label, mark, kwh, max(min(a, b) - low, 0) / width, (max(a, b) - low) / width, min(a, b) < low)
        for label, mark, kwh, a, b in spans
    ]


@dataclass(frozen=True)
class Summary:
    day: date
    name: str
    sites: list[SiteDay]
    changes: list[Change]

    @cached_property
    def totals(self) -> Totals:
        return add_totals([site.totals for site in self.sites])

    @cached_property
    def periods(self) -> list[tuple[str, str, Totals]]:
        """The month and the season to date, each from its start or from the first data."""
        first = min((site.first_day for site in self.sites if site.first_day), default=date.min)

        def since(*starts: date) -> str:
            day, *others = {min(max(start, first), self.day) for start in starts}
            return "each site's start" if others else wording.short_day(day)

        starts = {"month": [self.day.replace(day=1)], "season": [site.season_start for site in self.sites]}
        return [
            (name, since(*days), add_totals([getattr(site, name) for site in self.sites]))
            for name, days in starts.items()
        ]

    @property
    def to_date(self) -> list[tuple[str, list[str]]]:
        """The periods side by side: a label, and a figure for each."""
        columns = [
            {
                "Produced": wording.mwh(totals.produced_kwh),
                "Of that, not assessed": wording.mwh(totals.unpriced_kwh),
                "Expected where assessed": wording.mwh(totals.expected_kwh),
                **{cause.capitalize(): wording.mwh(loss.kwh) for cause, loss in totals.by_cause.items()},
                "Lost": wording.mwh(totals.loss.kwh),
                "90 % interval": wording.mwh_range(totals.loss.low_kwh, totals.loss.high_kwh),
                "Worth": wording.money(totals.loss.money),
                "Data received": wording.percent(totals.coverage),
            }
            for _, _, totals in self.periods
        ]
        has_price = len(self.sites_without_price) < len(self.sites)
        return [(label, [c[label] for c in columns]) for label in columns[0] if has_price or label != "Worth"]

    @property
    def sites_by_loss(self) -> list[SiteDay]:
        """Silent sites come first, since their loss may be anything."""
        return sorted(self.sites, key=lambda site: (bool(site.totals.covered), -(site.totals.loss.kwh or 0)))

    @cached_property
    def timezones(self) -> dict[str, str]:
        return {site.site.id: site.site.timezone for site in self.sites}

    @cached_property
    def turbines(self) -> list[TurbineDay]:
        return [turbine for site in self.sites for turbine in site.turbines]

    @cached_property
    def silent(self) -> list[TurbineDay]:
        return [turbine for turbine in self.turbines if not turbine.coverage]

    @property
    def has_data(self) -> bool:
        return len(self.silent) < len(self.turbines)

    @property
    def is_complete(self) -> bool:
        return all(site.is_complete and not site.is_behind for site in self.sites)

    @cached_property
    def attention(self) -> list[TurbineDay]:
        """Most urgent first. A site that is silent as a whole has a notice, not a line for each turbine."""
        heard = [s for s in self.sites if s.totals.covered or any(t.is_set_aside for t in s.turbines)]
        return sorted((t for site in heard for t in site.turbines if t.reasons), key=lambda t: t.rank)

    @cached_property
    def iced(self) -> list[str]:
        """Turbines in an icing event. One with no data on this day is silent, not iced."""
        names = {e["turbine_id"] for site in self.sites for e in site.ongoing if e["cause"] == "icing"}
        return sorted(names - {turbine.turbine_id for turbine in self.silent})

    @property
    def when(self) -> str:
        """The moment to which `iced` and the events under way refer."""
        return "at midnight" if any(site.is_past for site in self.sites) else "now"

    @cached_property
    def events(self) -> list[Row]:
        found = (event for site in self.sites for event in site.events)
        return sorted(found, key=lambda event: (-(event["day_loss_kwh"] or 0), event["event_id"]))

    @cached_property
    def event_counts(self) -> dict[str, int]:
        counts = Counter(event["state"] for event in self.events)
        return {state: counts[state] for state in STATES}

    @cached_property
    def files(self) -> list[Row]:
        return [file for site in self.sites for file in site.files]

    @property
    def warnings(self) -> list[str]:
        return list(dict.fromkeys(line for site in self.sites for line in (*site.faults, *site.warnings)))

    @cached_property
    def flags(self) -> list[tuple[str, int]]:
        return sorted(sum((Counter(site.flags) for site in self.sites), Counter[str]()).items())

    @property
    def sites_without_price(self) -> list[str]:
        return [site.site.id for site in self.sites if site.site.price_per_mwh is None]

    @property
    def waterfall(self) -> list[Bar]:
        return waterfall(self.totals)

    def cause_map(self, whole_up_to: int = WHOLE_MAP_UP_TO) -> list[tuple[str, list[Stretch]]]:
        """Every turbine of a small fleet, or the most urgent of a large one."""
        shown = self.turbines
        if len(shown) > whole_up_to:
            heard = (turbine for site in self.sites if site.totals.covered for turbine in site.turbines)
            shown = sorted(heard, key=lambda turbine: turbine.rank)[:MAP_ROWS]
        stretches = {name: runs for site in self.sites for name, runs in site.stretches.items()}
        return [(turbine.turbine_id, stretches.get(turbine.turbine_id, [])) for turbine in shown]

    @property
    def map_keys(self) -> dict[str, str]:
        """The states that occur on this day, for the map's legend."""
        seen = {run.state for site in self.sites for runs in site.stretches.values() for run in runs}
        if (self.totals.coverage or 0) < 1:
            seen.add("nodata")
        return {mark: name for mark, name in MARK_NAMES.items() if mark in seen}

    @property
    def headline(self) -> str:
        loss = self.totals.loss
        if not self.has_data:
            usable = "usable " * any(turbine.is_set_aside for turbine in self.turbines)
            return f"No {usable}data arrived for this day."
        if loss.kwh is None:
            return "Losses are not known: there is no expected power for this day."
        if loss.kwh <= 0:
            whole = (self.totals.priced_coverage or 0) > 0.99
            return "No loss was found." if whole else "No loss was found where it could be assessed."
        causes = {cause: part.kwh for cause, part in self.totals.by_cause.items() if part.kwh}
        worst = max(causes, key=lambda cause: causes[cause])
        how = " to" if len(causes) == 1 else ", mostly to" if causes[worst] > loss.kwh / 2 else ", led by"
        return f"Lost {wording.mwh(loss.kwh)} MWh{how} {worst}."

    @property
    def situation(self) -> str:
        if not self.has_data:
            return "Production, losses and ice are unknown."
        verb = "was" if self.when != "now" else "is"
        if len(self.iced) > 1:
            verb = {"was": "were", "is": "are"}[verb]
        if self.iced:
            return f"{wording.count(len(self.iced), 'turbine')} {verb} iced {self.when}."
        if self.totals.loss.kwh is None:
            return "Ice could not be judged from power."
        return f"No turbine {'with data ' if self.silent else ''}{verb} iced {self.when}."

    @cached_property
    def notices(self) -> list[str]:
        """What a reader must know before trusting the figures."""
        found: dict[str, list[str]] = defaultdict(list)
        for site in self.sites:
            until = wording.clock(site.data_until, site.site.timezone, self.day)
            if site.is_behind:
                found["The last run did not finish for {}: figures may be out of date."].append(site.site.id)
            unusable = [t.turbine_id for t in site.turbines if t.is_set_aside and not t.coverage]
            if unusable:
                found["The data from {} is not usable: losses there are unknown, not zero."].extend(unusable)
            if not site.totals.covered and not unusable:
                ended = site.data_until and not site.reaches_midnight
                name = f"{site.site.id} (last data {until})" if ended else site.site.id
                found["No data from {}."].append(name)
            elif not site.reaches_midnight:
                found["Only part of the day has arrived from {}."].append(f"{site.site.id} (to {until})")
            elif names := [t.turbine_id for t in site.turbines if not t.coverage and not t.is_set_aside]:
                found["No data from {}: losses there are unknown, not zero."].extend(names)
        notices = [sentence.format(wording.some(names)) for sentence, names in found.items()]
        if doubted := [name for site in self.sites for name in site.doubted_turbines]:
            notices.append(f"A signal of {wording.some(doubted)} looks wrong as a whole: check its unit.")
        if faults := sum(len(site.faults) for site in self.sites):
            notices.append(f"{wording.count(faults, 'optional part')} failed: see the warnings.")
        if refused := [file["path"] for file in self.files if file["outcome"] == "refused"]:
            notices.append(f"{wording.count(len(refused), 'file')} refused: {wording.some(refused, 3)}.")
        return notices
