"""Follow all turbines of a site, each with what the others' instruments show.

A first pass follows each turbine alone, and gives the alarms. With hindsight it also tells which anemometers
to trust and who was iced, and a second pass uses that for the books.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from rimewatch.models.alarms.drivers import Air, Others, Weather, drivers_of, stops_at_once, stops_in_turn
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
from rimewatch.models.conditions.air import wake_inputs
from rimewatch.models.conditions.neighbours import WindTransfer, combine
from rimewatch.models.markov import Belief, Pass, follow
from rimewatch.models.rows import Rows
from rimewatch.models.series import Bools, Floats, trailing_max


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
    return belief.rotor @ sum(kind == KINDS for kind in kinds)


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


class Site:
    """A site's window, ready to follow. `starts` holds each turbine's state probabilities before it."""

    def __init__(
        self,
        expectations: Sequence[Expectation],
        neighbours: Sequence[list[int]],
        transfers: Sequence[WindTransfer],
        starts: Sequence[Floats | None],
        icing_below_c: float,
        model: Model,
    ) -> None:
        self.expectations, self.neighbours = expectations, neighbours
        self.model, self.chain, self.rows = model, chain_of(model.rates), expectations[0].rows
        fresh = self.chain.certain_of((CLEAN, SOUND))
        self._starts = [fresh if start is None else start + 1e-4 * fresh for start in starts]
        self.readings_ms = np.array([each.rows["wind_speed_ms"] for each in expectations])
        self.wake_inputs = wake_inputs(self.readings_ms, self.rows)
        self._estimates = [
            transfer.estimates(self.sources_ms(k, self.readings_ms), each.sector, self.wake_inputs)
            for k, (transfer, each) in enumerate(zip(transfers, expectations, strict=True))
        ]
        unchanged = np.ones((len(starts), 1))
        self.plain = [self._borrow(k, unchanged, 0 * unchanged) for k in range(len(starts))]
        steps = [
            Steps.of(e, plain.wind_ms, plain.std) for e, plain in zip(expectations, self.plain, strict=True)
        ]
        self._power = [power_evidence(*each, model.errors) for each in zip(expectations, steps, strict=True)]
        self._air = [
            Air.of(
                e,
                power.expected[:, SOUND] / e.turbine.rated_power_kw,
                ~np.isnan(own.borrowed_ms),
                icing_below_c,
            )
            for e, power, own in zip(expectations, self._power, steps, strict=True)
        ]
        sensed = np.array([air.sensed for air in self._air])
        sensed = np.maximum(sensed, self.among_neighbours(sensed))
        self._air = [replace(air, sensed=each) for air, each in zip(self._air, sensed, strict=True)]
        self._at_once = stops_at_once(expectations)

    def sources_ms(self, k: int, readings_ms: Floats) -> Floats:
        """Return the readings of a turbine's neighbours, and then the mast's."""
        return np.vstack([readings_ms[self.neighbours[k]], self.expectations[k].rows["met_wind_speed_ms"]])

    def among_neighbours(self, values: Floats) -> Floats:
        """Return each turbine's mean over its neighbours. A single one counts half."""
        return np.array([values[near].sum(axis=0) / max(len(near), 2) for near in self.neighbours])

    def alone(self, by_design: Sequence[Bools]) -> Iterator[Pass]:
        """Follow each turbine, given the rows in which it is in a mode."""
        ordered = in_steps(np.array(by_design) | self._at_once, self.rows)
        return (self._follow(k, plain, ordered[k], None) for k, plain in enumerate(self.plain))

    def together(
        self, beliefs: Sequence[Belief], by_design: Sequence[Bools]
    ) -> tuple[Iterator[Pass], list[Borrowed]]:
        """Follow each turbine again, given these beliefs about the others. Each pass is made when read."""
        means = np.array([slowing(belief)[0] for belief in beliefs])
        failed, sound = (np.array([each.anemometer[:, cup] for each in beliefs]) for cup in (FAILED, SOUND))
        # Correcting readings that are only in doubt would let anemometers talk each other into being slow.
        gains = by_row(np.where(failed > 0.5, np.nan, np.exp(means * (sound < 0.1))), self.rows)
        doubts = by_row(self.model.errors.doubted_wind**2 * (1 - sound), self.rows)
        borrowed = [self._borrow(k, gains, doubts) for k in range(len(beliefs))]
        iced = self.among_neighbours(
            np.array([probability(each, Kind.ICED, Kind.ICE_STOP) for each in beliefs])
        )
        lasting = np.array([each.rotor[:, ICE_STOP] + each.rotor[:, LONG_STOP] for each in beliefs])
        # An ordered stop begins with a ramp, which only hindsight can excuse.
        at_once = trailing_max(self._at_once[::-1], self.rows.count(1))[::-1] > 0
        ordered = in_steps(np.array(by_design) | at_once, self.rows)
        stopping = self.among_neighbours(stops_in_turn(lasting, ordered))
        others = [Others(*each) for each in zip(iced, stopping, strict=True)]
        return (self._follow(k, borrowed[k], ordered[k], each) for k, each in enumerate(others)), borrowed

    def _borrow(self, k: int, gains: Floats, doubts: Floats) -> Borrowed:
        near, (estimates_ms, variances) = self.neighbours[k], self._estimates[k]
        wind_ms, std = combine(estimates_ms[:-1] * gains[near], variances[:-1] + doubts[near])
        mast_ms, mast_std = estimates_ms[-1], np.sqrt(variances[-1])
        by_mast = ~(std < mast_std) & ~np.isnan(mast_ms)
        return Borrowed(np.where(by_mast, mast_ms, wind_ms), np.where(by_mast, mast_std, std), by_mast)

    def _follow(self, k: int, borrowed: Borrowed, ordered: Floats, others: Others | None) -> Pass:
        wind = wind_evidence(self.expectations[k], borrowed.wind_ms, borrowed.std, self.model.errors)
        # Hourly rows make a step of an hour.
        drivers = drivers_of(self._air[k], ordered, self.model.weather, others) * max(
            self.rows.period_h / STEP_H, 1
        )
        return follow(self.chain, self._starts[k], self._power[k], wind, drivers)
