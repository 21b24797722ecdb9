"""Follow one turbine row by row, and decide when icing, downtime and curtailment begin and end.

A cause is fixed at the moment of detection, from what was known then. Only the start and the end are
dated back, and by no more than BACKDATING_H.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from rimewatch.models.deficit import RECOVERY_LIMIT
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
# Shares of the alarm limit.
ICE_BEFORE_STOP = 0.35
# A deficit that began in mild air: followed so that frost does not turn it into ice, but no event.
WARM = "warm"
STOP_BASES = ("faded", "status", "sensor", "anemometer", "neighbours")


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
    lingering: float  # the same for a lighter ice, with a doubtful anemometer set aside
    limit: float  # the alarm limit, lowered where something else points to ice
    expected_load: float  # the share of rated power that the wind surely allows
    cold: bool
    thawing: bool
    voted: bool
    out_of_service: bool
    stop_basis: int  # what would make a stop an ice stop, as a place in STOP_BASES


@packable
@dataclass
class Tracker:
    """A turbine's open episodes and its evidence so far. Times are row numbers."""

    period_h: float
    ice: Episode | None = None
    stop: Episode | None = None
    cap: Episode | None = None
    closed: list[Episode] = field(default_factory=list)
    statistic: float = 0
    onset_row: int = 0
    cold_balance: int = 0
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

    def follow(self, first_row: int, signs: Sequence[Floats], eventful: Bools) -> Floats:
        """Take in rows, given as one array for each field of Sign, and return the statistic after each.

        While nothing is going on, it skips ahead to the next `eventful` row.
        """
        trace, busy = np.zeros(len(eventful)), self._is_busy()
        if busy or eventful.any():
            fields = zip(*(column.tolist() for column in signs), strict=True)
            for k, (wakes, sign) in enumerate(zip(eventful.tolist(), fields, strict=True)):
                if busy or wakes:
                    self._step(first_row + k, Sign(*sign))
                    trace[k], busy = self.statistic, self._is_busy()
        return trace

    def _is_busy(self) -> bool:
        return bool(self.statistic or self.ice or self.cap or self.held_rows or self.stop_row is not None)

    def _step(self, row: int, sign: Sign) -> None:
        mode = sign.mode
        if mode >= Mode.PITCHED or self.cap or self.held_rows:
            self._follow_cap(row, sign)
        if self.ice:
            self._follow_ice(row, sign, self.ice)
        elif self.statistic > 0 or sign.onset > 0 or sign.voted:
            self._watch_for_ice(row, sign)
        if mode == Mode.STOPPED or self.stop_row is not None:
            self._follow_stop(row, sign)

    def _rows(self, hours: float) -> int:
        return round(hours / self.period_h)

    def _close(self, episode: Episode, end: int, row: int) -> None:
        episode.end, episode.cleared = max(end, episode.detected + 1), row
        self.closed.append(episode)

    def _watch_for_ice(self, row: int, sign: Sign) -> None:
        if self.statistic == 0:
            self.onset_row, self.cold_balance = row, 0
        if sign.mode == Mode.FREE:
            self.statistic = max(self.statistic + sign.onset, 0)
            self.cold_balance += 1 if sign.cold else -1
            if self.statistic > sign.limit:
                self._open_ice(row, "icing" if self.cold_balance >= 0 else WARM, "deficit")
            elif sign.voted and sign.cold:
                self._open_ice(row, "icing", "vote")
        else:
            self.statistic *= 0.5 ** (self.period_h / EVIDENCE_HALF_LIFE_H)
            if self.statistic < 0.05:
                self.statistic = 0

    def _open_ice(self, row: int, cause: str, basis: str) -> None:
        start = max(self.onset_row, row - self._rows(BACKDATING_H))
        self.ice = Episode(cause, start, row + 1, row, basis)
        self.recovery, self.other_weather_rows = 0, 0
        self.last_iced_row = self.last_told_row = row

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
            self.ice, self.statistic = None, 0
            if self.stop_row is not None and not self.stop:
                self.stop_row = None

    def _follow_stop(self, row: int, sign: Sign) -> None:
        if sign.mode == Mode.STOPPED:
            if self.stop_row is None:
                self.stop_row, self.stop_rows, self.stop_load_rows = row, 0, 0
            self.stop_rows += 1
            self.stop_load_rows += sign.expected_load
            self.last_stopped_row = row
            if self.stop:
                self.stop.end = row + 1
            elif self.stop_rows >= self._rows(LEAST_STOP_H) and (
                self.stop_load_rows * self.period_h >= LEAST_STOP_FULL_LOAD_H
            ):
                self._explain_stop(row, sign, max(self.stop_row, row - self._rows(BACKDATING_H)))
        elif sign.mode > Mode.IDLE or row - self.last_stopped_row >= self._rows(BACKDATING_H):
            if self.stop:
                self._close(self.stop, self.stop.end, row)
            self.stop, self.stop_row = None, None

    def _explain_stop(self, row: int, sign: Sign, start: int) -> None:
        iced = self.ice is not None and self.ice.cause != WARM
        if sign.out_of_service:
            self.stop = Episode("downtime", row if iced else start, row + 1, row, "status")
        elif iced:
            return
        elif sign.stop_basis or (sign.cold and self.statistic > ICE_BEFORE_STOP * sign.limit):
            if self.ice:
                self._close(self.ice, min(self.ice.end, start), row)
            faded = not self.ice and self.statistic > ICE_BEFORE_STOP * sign.limit
            self.onset_row = min(self.onset_row, start) if faded else start
            self._open_ice(row, "icing", STOP_BASES[sign.stop_basis])
        else:
            self.stop = Episode("downtime", start, row + 1, row, "sudden")
            if not self.ice:
                self.statistic = 0

    def _follow_cap(self, row: int, sign: Sign) -> None:
        iced = self.ice is not None and self.ice.cause != WARM
        # Some controllers pitch an iced rotor to keep it from stalling, so pitch alone proves nothing then.
        held = sign.mode >= (Mode.FLAT if iced and not self.cap else Mode.PITCHED)
        self.held_rows = self.held_rows + 1 if held else 0
        if self.cap:
            if held:
                self.cap.end = row + 1
                if not self.ice:
                    self.statistic = 0
            elif sign.mode == Mode.STOPPED or row - self.cap.end >= self._rows(CAP_PAUSE_H):
                self._close(self.cap, self.cap.end, row)
                self.cap = None
        elif sign.mode == Mode.FLAT or self.held_rows >= self._rows(LEAST_CAP_H):
            rows = max(self.held_rows, self._rows(FLAT_H) if sign.mode == Mode.FLAT else 0)
            basis = {Mode.PITCHED: "pitched", Mode.FLAT: "flat", Mode.LIMITED: "limited"}[sign.mode]
            self.cap = Episode("curtailment", row + 1 - rows, row + 1, row, basis)
            if not self.ice:
                self.statistic = 0
