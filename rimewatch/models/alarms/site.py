"""Follow all turbines of a site, each with what the others' instruments show.

A first pass follows each turbine alone, and gives the alarms. With hindsight it also tells which anemometers
to trust and who was iced, and a second pass uses that for the books.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache

import numpy as np

from rimewatch.models.alarms.drivers import Air, Others, Weather, drivers_of, sensed_ice, stops_in_turn
from rimewatch.models.alarms.evidence import Errors, Steps, in_steps, power_evidence, wind_evidence
from rimewatch.models.alarms.states import (
    CLEAN,
    FAILED,
    ICE_STOP,
    KINDS,
    LONG_STOP,
    SLOWING,
    SOUND,
    STEP_H,
    Kind,
    Rates,
    chain_of,
)
from rimewatch.models.baselines.expected import Expectation
from rimewatch.models.conditions.neighbours import WindTransfer, combine
from rimewatch.models.markov import Belief, Pass, PowerEvidence, follow
from rimewatch.models.rows import Rows
from rimewatch.models.series import Bools, Floats, trailing_max
from rimewatch.models.site_window import SiteWindow

# The factor on the odds of ice when all neighbours are iced, set for the earliest alarms at a given rate.
NEIGHBOURS_ODDS = 30


@dataclass(frozen=True)
class Model:
    rates: Rates = field(default_factory=Rates)
    errors: Errors = field(default_factory=Errors)
    weather: Weather = field(default_factory=Weather)


@dataclass(frozen=True)
class Borrowed:
    """What a turbine's anemometer should read, and the relative deviation of that."""

    wind_ms: Floats
    std: Floats
    is_from_mast: Bools


def probability(belief: Belief, *kinds: Kind) -> Floats:
    return belief.rotor @ _of_kinds(kinds)


@cache
def _of_kinds(kinds: tuple[Kind, ...]) -> Floats:
    return np.isin(KINDS, kinds).astype(float)


def slowing(belief: Belief) -> tuple[Floats, Floats]:
    """Return the mean and the variance of the anemometer's slowing, given that it has not failed."""
    working, sizes = belief.anemometer[:, :FAILED], SLOWING[:FAILED]
    total = 1 + 1e-9 - belief.anemometer[:, FAILED]
    mean = working @ sizes / total
    return mean, np.maximum(working @ sizes**2 / total - mean**2, 0)


def by_row(values: Floats, rows: Rows) -> Floats:
    """Give each row the value of its step."""
    return np.repeat(values, rows.count(STEP_H), axis=-1)[..., : rows.length]


def as_known(values: Floats, rows: Rows) -> Floats:
    """Give each row the value of the last step that was over by its end."""
    return np.concatenate([np.zeros(rows.count(STEP_H) - 1), by_row(values, rows)])[: rows.length]


@dataclass(frozen=True)
class Alone:
    """A turbine's first pass and the evidence for it. `plain` takes each neighbour's wind as it reads."""

    live: Belief
    plain: Borrowed
    estimates: tuple[Floats, Floats]
    power: PowerEvidence
    air: Air


@dataclass(frozen=True)
class Witness:
    """What a first pass tells the neighbours, by step. `gain` corrects its wind, which `doubt` widens."""

    iced_live: Floats
    iced: Floats
    stopping: Floats
    gain: Floats
    doubt: Floats


class Site:
    """A site's window, ready to follow. `starts` holds each turbine's state probabilities before it.

    `by_design` gives the rows in which a turbine is in a mode, as known at the time or with hindsight.
    A first pass is made when the turbine or a neighbour needs it, and its evidence is kept until `alone` has
    handed it over. So turbines that are taken side by side need little memory, however many there are.
    """

    def __init__(
        self,
        window: SiteWindow,
        expectations: Mapping[int, Expectation],
        transfers: Mapping[int, WindTransfer],
        starts: Mapping[int, Floats | None],
        by_design: Mapping[int, tuple[Bools, Bools]],
        icing_below_c: float,
        model: Model,
    ) -> None:
        self.window, self.expectations, self.model = window, expectations, model
        self._transfers, self._icing_below_c = transfers, icing_below_c
        self._chain, self._rows = chain_of(model.rates), next(iter(expectations.values())).rows
        fresh = self._chain.certain_of((CLEAN, SOUND))
        self._starts = {k: fresh if start is None else start + 1e-4 * fresh for k, start in starts.items()}
        self._sensed = {k: sensed_ice(each.rows) for k, each in expectations.items()}
        # An ordered stop begins with a ramp, which only hindsight can excuse.
        at_once = np.array(
            [window.at_once, trailing_max(window.at_once[::-1], self._rows.count(1))[::-1] > 0]
        )
        self._ordered = {k: in_steps(at_once | masks, self._rows) for k, masks in by_design.items()}
        self._waiting: dict[int, Alone] = {}
        self._witnesses: dict[int, Witness] = {}

    def alone(self, k: int) -> Alone:
        """Hand over a turbine's first pass. Ask once for each."""
        self._witness(k)
        return self._waiting.pop(k)

    def iced_live(self, k: int) -> Floats:
        """Return the probability of ice by the data so far, the neighbours' included."""
        others = self.window.among_neighbours(k, lambda near: self._witness(near).iced_live ** 2)
        raised = (iced := self._witness(k).iced_live) * (1 + NEIGHBOURS_ODDS * others)
        return raised / (raised + np.maximum(1 - iced, 0))

    def together(self, k: int, alone: Alone) -> tuple[Pass, Borrowed]:
        """Follow a turbine again, given what the first passes made of its neighbours."""
        witnesses = [self._witness(near) for near in self.window.neighbours[k]]
        told = np.reshape([(each.gain, each.doubt) for each in witnesses], (-1, 2, len(alone.air.frost)))
        borrowed = _borrow(alone.estimates, *by_row(told, self._rows).swapaxes(0, 1))
        others = Others(
            iced=self.window.among_neighbours(k, lambda near: self._witness(near).iced),
            stopping=self.window.among_neighbours(k, lambda near: self._witness(near).stopping),
        )
        return self._follow(k, alone.power, alone.air, borrowed, others), borrowed

    def _witness(self, k: int) -> Witness:
        if k not in self._witnesses:
            self._waiting[k], belief = self._follow_alone(k)
            failed, sound = belief.anemometer[:, FAILED], belief.anemometer[:, SOUND]
            lasting = belief.rotor[:, ICE_STOP] + belief.rotor[:, LONG_STOP]
            self._witnesses[k] = Witness(
                iced_live=probability(self._waiting[k].live, Kind.ICED, Kind.ICE_STOP),
                iced=probability(belief, Kind.ICED, Kind.ICE_STOP),
                stopping=stops_in_turn(lasting, self._ordered[k][1]),
                # Correcting readings that are only in doubt would let anemometers talk each other slow.
                gain=np.where(failed > 0.5, np.nan, np.exp(slowing(belief)[0] * (sound < 0.1))),
                doubt=self.model.errors.doubted_wind**2 * (1 - sound),
            )
        return self._witnesses[k]

    def _follow_alone(self, k: int) -> tuple[Alone, Belief]:
        """Return the first pass, and its belief with hindsight."""
        window, expectation = self.window, self.expectations[k]
        sources_ms = window.sources_ms(k, lambda near: window.rows[near]["wind_speed_ms"])
        estimates = self._transfers[k].estimates(sources_ms, expectation.sector, window.wake_inputs)
        plain = _borrow(estimates, 1, 0)
        steps = Steps.of(expectation, plain.wind_ms, plain.std)
        power = power_evidence(expectation, steps, self.model.errors)
        air = Air.of(
            expectation.rows,
            power.expected[:, SOUND] / expectation.turbine.rated_power_kw,
            np.maximum(self._sensed[k], window.among_neighbours(k, self._sensed.__getitem__)),
            ~np.isnan(steps.borrowed_ms),
            self._icing_below_c,
        )
        first = self._follow(k, power, air, plain, None)
        return Alone(first.live, plain, estimates, power, air), first.hindsight()[0]

    def _follow(
        self, k: int, power: PowerEvidence, air: Air, borrowed: Borrowed, others: Others | None
    ) -> Pass:
        wind = wind_evidence(self.expectations[k], borrowed.wind_ms, borrowed.std, self.model.errors)
        drivers = drivers_of(air, self._ordered[k][1 if others else 0], self.model.weather, others)
        # Hourly rows make a step of an hour.
        return follow(
            self._chain, self._starts[k], power, wind, drivers * max(self._rows.period_h / STEP_H, 1)
        )


def _borrow(estimates: tuple[Floats, Floats], gains: Floats | float, doubts: Floats | float) -> Borrowed:
    estimates_ms, variances = estimates
    wind_ms, std = combine(estimates_ms[:-1] * gains, variances[:-1] + doubts)
    mast_ms, mast_std = estimates_ms[-1], np.sqrt(variances[-1])
    by_mast = ~(std < mast_std) & ~np.isnan(mast_ms)
    return Borrowed(np.where(by_mast, mast_ms, wind_ms), np.where(by_mast, mast_std, std), by_mast)
