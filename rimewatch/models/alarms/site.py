"""Follow all turbines of a site, each with what the others' instruments show.

A first pass follows each turbine alone. It tells which anemometers to trust and who is iced, and a second pass
uses that. Alarms take the first pass as it stood at each step, and the books take it with hindsight.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.ndimage import maximum_filter1d

from rimewatch.models.alarms.evidence import Errors, in_steps, power_evidence, wind_evidence
from rimewatch.models.alarms.states import (
    CLEAN,
    FAILED,
    KINDS,
    SLOWING,
    SOUND,
    STEP_H,
    Driver,
    Kind,
    Rates,
    chain_of,
)
from rimewatch.models.baselines.expected import Expectation
from rimewatch.models.conditions.air import wake_inputs
from rimewatch.models.conditions.neighbours import WindTransfer, combine
from rimewatch.models.markov import Belief, Pass, follow
from rimewatch.models.rows import Rows
from rimewatch.models.series import Bools, Floats, or_else, trailing_sum


@dataclass(frozen=True)
class Weather:
    """How signs of icing weather multiply the rates. `make fit` sets those marked as fitted."""

    neighbours_onset: float = 60  # fitted: when all neighbours are iced
    neighbours_shedding: float = 2.5  # fitted: when all that were iced have recovered
    sensor_onset: float = 300  # for three hours after an ice sensor's alarm, or while the blades are heated
    thaw_per_c: float = 2  # of shedding, per degree above icing_below_c
    neighbours_hold: float = 0.5
    marginal_onset: float = 0.05  # fitted: just below icing_below_c, from where it rises over three degrees
    sureness: float = 2
    full_onset_load: float = 0.8
    # Cloud holds less and less water from -10 °C, and hardly any at -20 °C (ISO 12494).
    dry_cold_c: tuple[float, float] = (-22, -12)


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
    total = working.sum(axis=1) + 1e-12
    mean = working @ sizes / total
    return mean, np.maximum(working @ sizes**2 / total - mean**2, 0)


def by_row(values: Floats, rows: Rows) -> Floats:
    """Give each row the value of its step."""
    return np.repeat(values, rows.count(STEP_H), axis=-1)[..., : rows.length]


def as_known(values: Floats, rows: Rows, before: float = 0) -> Floats:
    """Give each row the value of the last step that was over by its end."""
    waiting = np.full(rows.count(STEP_H) - 1, before)
    return np.concatenate([waiting, by_row(values, rows)])[: rows.length]


class Site:
    """`starts` holds each turbine's state probabilities before the window, and `by_design` its rows in a mode."""

    def __init__(
        self,
        expectations: Sequence[Expectation],
        neighbours: Sequence[list[int]],
        transfers: Sequence[WindTransfer],
        starts: Sequence[Floats | None],
        icing_below_c: float,
        model: Model,
    ) -> None:
        self.expectations, self.neighbours, self.icing_below_c = expectations, neighbours, icing_below_c
        self.model, self.chain, self.rows = model, chain_of(model.rates), expectations[0].rows
        fresh = self.chain.certain_of((CLEAN, SOUND))
        self.starts = [fresh if start is None else start + 1e-6 * fresh for start in starts]
        self.readings_ms = np.array([each.rows["wind_speed_ms"] for each in expectations])
        self.wake_inputs = wake_inputs(self.readings_ms, self.rows)
        self._estimates = [
            transfer.estimates(self.sources_ms(k, self.readings_ms), each.sector, self.wake_inputs)
            for k, (transfer, each) in enumerate(zip(transfers, expectations, strict=True))
        ]
        self._unsteady = np.where(
            [each.running for each in expectations], 1, model.errors.stopped_wind_factor**2
        )
        self.plain = [
            self._borrow(k, np.ones_like(self.readings_ms), 0 * self._unsteady) for k in range(len(starts))
        ]
        self._power = [
            power_evidence(each, plain.wind_ms, plain.std, model.errors)
            for each, plain in zip(expectations, self.plain, strict=True)
        ]

    def sources_ms(self, k: int, readings_ms: Floats) -> Floats:
        """Return the readings of a turbine's neighbours, and then the mast's."""
        return np.vstack([readings_ms[self.neighbours[k]], self.expectations[k].rows["met_wind_speed_ms"]])

    def alone(self, by_design: Sequence[Bools]) -> list[Pass]:
        nobody = np.zeros(len(self._power[0].measured))
        return [self._follow(k, self.plain[k], nobody, rows, True) for k, rows in enumerate(by_design)]

    def together(
        self, beliefs: Sequence[Belief], by_design: Sequence[Bools], in_any_air: bool
    ) -> tuple[list[Pass], list[Borrowed]]:
        """Follow each turbine given these beliefs about the others. `in_any_air` lets ice start in mild air too."""
        means, variances = np.moveaxis([slowing(belief) for belief in beliefs], 1, 0)
        failed, sound = np.array([belief.anemometer[:, [FAILED, SOUND]] for belief in beliefs]).transpose(
            2, 0, 1
        )
        gains = by_row(np.where(failed > 0.5, np.nan, np.exp(means * (sound < 0.1))), self.rows)
        doubts = by_row(variances + means**2 / 4 + failed / 4, self.rows)
        iced = np.array([probability(belief, Kind.ICED, Kind.ICE_STOP) for belief in beliefs])
        iced = iced**self.model.weather.sureness
        borrowed = [self._borrow(k, gains, doubts) for k in range(len(beliefs))]
        return [
            self._follow(k, borrowed[k], iced[near].sum(axis=0) / max(len(near), 2), by_design[k], in_any_air)
            for k, near in enumerate(self.neighbours)
        ], borrowed

    def _borrow(self, k: int, gains: Floats, doubts: Floats) -> Borrowed:
        near, (estimates_ms, variances) = self.neighbours[k], self._estimates[k]
        wind_ms, std = combine(
            estimates_ms[:-1] * gains[near], variances[:-1] * self._unsteady[near] + doubts[near]
        )
        by_mast = ~(std < np.sqrt(variances[-1])) & ~np.isnan(estimates_ms[-1])
        return Borrowed(
            np.where(by_mast, estimates_ms[-1], wind_ms),
            np.where(by_mast, np.sqrt(variances[-1]), std),
            by_mast,
        )

    def _follow(
        self, k: int, borrowed: Borrowed, others_iced: Floats, by_design: Bools, in_any_air: bool
    ) -> Pass:
        expectation = self.expectations[k]
        wind = wind_evidence(expectation, borrowed.wind_ms, borrowed.std, self.model.errors)
        drivers = self._drivers(
            expectation.rows,
            self._power[k].expected[:, SOUND] / expectation.turbine.rated_power_kw,
            others_iced,
            by_design,
            in_any_air,
        )
        return follow(self.chain, self.starts[k], self._power[k], wind, drivers)

    def _drivers(
        self, rows: Rows, load: Floats, others_iced: Floats, by_design: Bools, in_any_air: bool
    ) -> Floats:
        weather, below_c = self.model.weather, self.icing_below_c
        heated = rows.in_state("icing", "heating") | (rows["heating_on"] == 1)
        sensed = trailing_sum((rows["ice_alarm"] == 1) | heated, rows.count(3)) > 0
        air_c, sensed, designed = in_steps(np.array([rows["coldest_c"], sensed, by_design]), rows)
        frost = np.where(air_c < below_c, np.interp(air_c, weather.dry_cold_c, [0.1, 1]), 0)
        frost *= np.interp(or_else(air_c, 0), [below_c - 3, below_c], [1, weather.marginal_onset])
        may_ice = np.where(frost > 0, frost, in_any_air) * (1 - 0.99 * designed)
        signs = 1 + weather.neighbours_onset * others_iced + weather.sensor_onset * sensed
        span = round(72 / STEP_H) // 2 * 2 + 1
        recovered = maximum_filter1d(others_iced, span, origin=span // 2, mode="nearest") - others_iced
        thaw = 0 if in_any_air else weather.thaw_per_c * np.clip(or_else(air_c - below_c, 0), 0, 5)
        drivers = {
            Driver.ALWAYS: np.ones(len(air_c)),
            Driver.ONSET: np.minimum(
                may_ice * signs * np.clip(or_else(load, 1) / weather.full_onset_load, 0.02, 1),
                0.3 / self.model.rates.onset,
            ),
            Driver.GROWTH: np.maximum(may_ice, 0.1),
            Driver.SHEDDING: 1
            + thaw
            + weather.neighbours_shedding * recovered
            - weather.neighbours_hold * others_iced,
            Driver.FROST: frost,
            Driver.SUDDEN_ICE_STOP: frost * signs,
            Driver.DESIGN: designed,
            Driver.CUP_ICING: frost * np.sqrt(signs),
        }
        return np.column_stack([drivers[driver] for driver in Driver])
