"""Follow one turbine row by row, and decide when icing, downtime and curtailment begin and end.

A cause is fixed at the moment of detection, from what was known then. Only the start and the end are
dated back, and by no more than BACKDATING_H.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from rimewatch.models.deficit import RECOVERY_LIMIT, SLOW_LIMIT_FACTOR
from rimewatch.models.operation import FLAT_H, Mode
from rimewatch.models.packing import packable
from rimewatch.models.series import Bools, Floats

BACKDATING_H = 48
EVIDENCE_HALF_LIFE_H = 8
LEAST_STOP_H = 0.5
LEAST_STOP_FULL_LOAD_H = 0.04
LEAST_CAP_H = 0.5
CAP_PAUSE_H = 3
ICE_PAUSE_H = 18
THAW_H = 6
# A recovery this shortly before a stop in frost was more likely an anemometer icing up.
RELAPSE_H = 3
# For this long into an unexplained stop, a sign of ice turns the rest of it into an ice stop.
SECOND_THOUGHTS_H = 8
# Shares of the alarm limit.
ICE_BEFORE_STOP = 0.25
# A deficit that began in mild air: followed so that frost does not turn it into ice, but no event.
WARM = "warm"
STOP_BASES = ("faded", "status", "sensor", "anemometer", "pitch", "neighbours")


@packable
@dataclass
class Episode:
    """Rows start to end (exclusive), found in row `detected` and known to be over in row `cleared`.

    `basis` names the deciding sign.
    """

    cause: str
    start: int
    end: int
    detected: int
    basis: str
    cleared: int | None = None

    @property
    def is_open(self) -> bool:
        return self.cleared is None


class Sign(NamedTuple):
    """What one row says."""

    mode: int
    onset: float  # log likelihood ratio of ice against none
    creeping: float  # the same for a light ice, which has to last much longer to count
    lingering: float  # for a light ice too, with a doubtful anemometer set aside
    limit: float  # the alarm limit, lowered where something else points to ice
    unaided_limit: float  # the same with no help from the neighbours, whose slow errors are shared
    sustained: bool  # the shortfall has lasted long enough to be ice
    expected_load: float  # the share of rated power that the wind surely allows
    cold: bool
    thawing: bool
    voted: bool
    out_of_service: bool
    stop_basis: int  # what would make a stop an ice stop, as a place in STOP_BASES


@packable
@dataclass
class Excursion:
    """A CUSUM since it last left zero, and whether most of its rows were cold."""

    total: float = 0
    onset_row: int = 0
    cold_balance: int = 0

    @property
    def cause(self) -> str:
        return "icing" if self.cold_balance >= 0 else WARM

    def add(self, row: int, evidence: float, cold: bool) -> None:
        if self.total == 0:
            self.onset_row, self.cold_balance = row, 0
        total = self.total + evidence
        self.total = total if total > 0 else 0
        self.cold_balance += 1 if cold else -1

    def fade(self, kept: float) -> None:
        self.total = self.total * kept if self.total > 0.05 else 0


@packable
@dataclass
class Tracker:
    """A turbine's open episodes and its evidence so far. Times are row numbers."""

    period_h: float
    ice: Episode | None = None
    stop: Episode | None = None
    cap: Episode | None = None
    closed: list[Episode] = field(default_factory=list)
    fast: Excursion = field(default_factory=Excursion)
    slow: Excursion = field(default_factory=Excursion)
    earlier_statistic: float = 0
    recovery: float = 0
    last_iced_row: int = 0
    last_told_row: int = 0
    other_weather_rows: int = 0
    stop_row: int | None = None
    stop_rows: int = 0
    stop_load_rows: float = 0
    last_stopped_row: int = 0
    held_rows: int = 0

    @property
    def episodes(self) -> list[Episode]:
        return [*self.closed, *filter(None, (self.ice, self.stop, self.cap))]

    def forget_before(self, row: int) -> None:
        self.closed = [episode for episode in self.closed if episode.end > row]

    def follow(self, first_row: int, signs: Sequence[Floats], eventful: Bools, trace: Floats) -> None:
        """Take in rows, as one array for each field of Sign, and put the statistic after each in `trace`.

        While nothing is going on, it skips the rows that are not `eventful`.
        """
        if not (self._is_occupied() or self.fast.total or self.slow.total or eventful.any()):
            return
        columns: list[Any] = [column.data for column in signs]
        rows, wakes, k = Sign(*columns), eventful.tolist(), 0
        while True:
            if not self._is_occupied():
                k = self._idle(first_row, k, rows, wakes, trace.data)
            if k == len(wakes):
                return
            self._step(first_row + k, Sign._make([column[k] for column in columns]))
            trace[k] = self.fast.total
            k += 1

    def _is_occupied(self) -> bool:
        return bool(self.ice or self.cap or self.held_rows or self.stop_row is not None)

    def _idle(self, first_row: int, start: int, rows: Any, wakes: list[bool], trace: Any) -> int:
        """Gather evidence up to the first row that could begin an episode, and return that row.

        Most rows pass here, so `rows` holds a column for each field of Sign and no Sign is made.
        """
        fast, slow = self.fast, self.slow
        modes, onsets, creeping, cold, limits = rows.mode, rows.onset, rows.creeping, rows.cold, rows.limit
        for k in range(start, len(wakes)):
            if not (wakes[k] or fast.total or slow.total):
                continue
            mode, onset, creep, limit = modes[k], onsets[k], creeping[k], limits[k]
            if mode > Mode.FREE or rows.voted[k]:
                return k
            if mode < Mode.FREE:
                self._fade_evidence()
            elif fast.total + onset > limit or slow.total + creep > SLOW_LIMIT_FACTOR * limit:
                return k
            else:
                self._add_evidence(first_row + k, onset, creep, cold[k])
            trace[k] = fast.total
        return len(wakes)

    def _step(self, row: int, sign: Sign) -> None:
        mode = sign.mode
        if mode >= Mode.PITCHED or self.cap or self.held_rows:
            self._follow_cap(row, sign)
        if self.ice:
            self._follow_ice(row, sign, self.ice)
        elif mode == Mode.FREE:
            self._watch_for_ice(row, sign)
        else:
            self._fade_evidence()
        if mode == Mode.STOPPED or self.stop_row is not None:
            self._follow_stop(row, sign)

    def _add_evidence(self, row: int, onset: float, creeping: float, cold: bool) -> None:
        self.earlier_statistic = self.fast.total
        self.fast.add(row, onset, cold)
        self.slow.add(row, creeping, cold)

    def _fade_evidence(self) -> None:
        kept = 0.5 ** (self.period_h / EVIDENCE_HALF_LIFE_H)
        self.fast.fade(kept)
        self.slow.fade(kept)

    def _rows(self, hours: float) -> int:
        return round(hours / self.period_h)

    def _close(self, episode: Episode, end: int, row: int) -> None:
        episode.end, episode.cleared = max(end, episode.detected + 1), row
        self.closed.append(episode)

    def _watch_for_ice(self, row: int, sign: Sign) -> None:
        self._add_evidence(row, sign.onset, sign.creeping, sign.cold)
        if sign.sustained and self.fast.total > sign.limit:
            self._open_ice(row, self.fast.onset_row, self.fast.cause, "deficit")
        elif self.slow.total > SLOW_LIMIT_FACTOR * sign.unaided_limit:
            self._open_ice(row, self.slow.onset_row, self.slow.cause, "deficit")
        elif sign.voted and sign.cold:
            self._open_ice(row, self.fast.onset_row, "icing", "vote")

    def _open_ice(self, row: int, start: int, cause: str, basis: str) -> None:
        self.ice = Episode(cause, max(start, row - self._rows(BACKDATING_H)), row + 1, row, basis)
        self.recovery, self.other_weather_rows = 0, 0
        self.last_iced_row = self.last_told_row = row

    def _drop_evidence(self) -> None:
        if not self.ice:
            self.fast.total = self.slow.total = 0

    def _follow_ice(self, row: int, sign: Sign, ice: Episode) -> None:
        iced_stop = sign.mode == Mode.STOPPED and not self.stop and ice.cause != WARM
        if sign.mode == Mode.FREE:
            self.recovery = max(self.recovery - sign.lingering, 0)
            if sign.voted and sign.cold:
                self.recovery = 0
            self.last_told_row = row
            if self.recovery == 0:
                self.last_iced_row = row
        elif iced_stop and self.recovery < RECOVERY_LIMIT / 2 and not sign.out_of_service:
            self.last_iced_row = self.last_told_row = row
        elif iced_stop and not sign.out_of_service:
            self.recovery = RECOVERY_LIMIT + 1
        other_weather = sign.cold if ice.cause == WARM else sign.thawing
        self.other_weather_rows = self.other_weather_rows + 1 if other_weather else 0
        if sign.mode != Mode.BLANK:
            ice.end = row + 1
        pause_h = BACKDATING_H if sign.mode == Mode.BLANK else ICE_PAUSE_H
        if (
            self.recovery > RECOVERY_LIMIT
            or row - self.last_told_row >= self._rows(pause_h)
            or row - self.last_iced_row >= self._rows(BACKDATING_H)
            or self.other_weather_rows >= self._rows(24 if ice.cause == WARM else THAW_H)
        ):
            self._close(ice, self.last_iced_row + 1, row)
            self.ice = None
            self._drop_evidence()
            if self.stop_row is not None and not self.stop:
                self.stop_row = None

    def _follow_stop(self, row: int, sign: Sign) -> None:
        if sign.mode == Mode.STOPPED:
            if self.stop_row is None:
                self.stop_row, self.stop_rows, self.stop_load_rows = row, 0, 0
            self.stop_rows += 1
            self.stop_load_rows += sign.expected_load
            self.last_stopped_row = row
            if self.stop and sign.stop_basis and self._is_unexplained(self.stop, row, sign):
                self._close(self.stop, self.stop.end, row)
                self.stop = None
                self._explain_stop(row, sign, row)
            elif self.stop:
                self.stop.end = row + 1
            elif self.stop_rows >= self._rows(LEAST_STOP_H) and (
                self.stop_load_rows * self.period_h >= LEAST_STOP_FULL_LOAD_H
            ):
                self._explain_stop(row, sign, max(self.stop_row, row - self._rows(BACKDATING_H)))
        elif sign.mode > Mode.IDLE or row - self.last_stopped_row >= self._rows(BACKDATING_H):
            if self.stop:
                self._close(self.stop, self.stop.end, row)
            self.stop, self.stop_row = None, None

    def _is_unexplained(self, stop: Episode, row: int, sign: Sign) -> bool:
        is_recent = (
            row - stop.start < self._rows(SECOND_THOUGHTS_H) or STOP_BASES[sign.stop_basis] == "status"
        )
        return is_recent and not sign.out_of_service

    def _explain_stop(self, row: int, sign: Sign, start: int) -> None:
        iced = self.ice is not None and self.ice.cause != WARM
        # The last running row is left out, since any stop cuts it short.
        faded = min(self.fast.total, self.earlier_statistic) > ICE_BEFORE_STOP * sign.limit
        lately = row - self._rows(RELAPSE_H)
        relapsed = any(e.cause == "icing" and e.end > lately for e in self.closed[-3:])
        if sign.out_of_service:
            self.stop = Episode("downtime", row if iced else start, row + 1, row, "status")
        elif iced:
            return
        elif sign.stop_basis or (sign.cold and (faded or relapsed)):
            onset_row = min(self.fast.onset_row, start) if faded and not self.ice else start
            if self.ice:
                self._close(self.ice, min(self.ice.end, start), row)
            self._open_ice(row, onset_row, "icing", STOP_BASES[sign.stop_basis])
        else:
            self.stop = Episode("downtime", start, row + 1, row, "sudden")
            self._drop_evidence()

    def _follow_cap(self, row: int, sign: Sign) -> None:
        iced = self.ice is not None and self.ice.cause != WARM
        # Some controllers pitch an iced rotor to keep it from stalling, so pitch alone proves nothing then.
        held = sign.mode >= (Mode.FLAT if iced and not self.cap else Mode.PITCHED)
        self.held_rows = self.held_rows + 1 if held else 0
        if self.cap:
            if held:
                self.cap.end = row + 1
                self._drop_evidence()
            elif sign.mode == Mode.STOPPED or row - self.cap.end >= self._rows(CAP_PAUSE_H):
                self._close(self.cap, self.cap.end, row)
                self.cap = None
        elif sign.mode == Mode.FLAT or self.held_rows >= self._rows(LEAST_CAP_H):
            rows = max(self.held_rows, self._rows(FLAT_H) if sign.mode == Mode.FLAT else 0)
            basis = {Mode.PITCHED: "pitched", Mode.FLAT: "flat", Mode.LIMITED: "limited"}[sign.mode]
            self.cap = Episode("curtailment", row + 1 - rows, row + 1, row, basis)
            self._drop_evidence()
