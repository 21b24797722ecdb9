"""How the weather, the ice sensors and the neighbours speed up or slow down a turbine's moves."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rimewatch.models.alarms.evidence import in_steps
from rimewatch.models.alarms.states import STEP_H, Driver
from rimewatch.models.baselines.expected import Expectation
from rimewatch.models.series import Floats, or_else, trailing_max, trailing_sum

# Cloud holds less and less water below -10 °C, and hardly any at -20 °C (ISO 12494).
DRY_COLD_C = (-22, -12)
# An ice sensor, or a neighbour's stop, speaks for icing weather this long.
SIGN_LASTS_H = 3


@dataclass(frozen=True)
class Weather:
    """Factors on the rates. `make fit` sets those marked as fitted."""

    marginal: float = 0.05  # fitted: on onset just below icing_below_c; it reaches 1 three degrees lower
    full_load: float = (
        0.8  # fitted: ice grows with the wind, and so does onset up to this share of rated power
    )
    neighbours_onset: float = 60  # fitted: when all neighbours are iced
    neighbours_hold: float = 0.5  # fitted: the share of shedding that they then prevent
    neighbours_shedding: float = 2.5  # fitted: when all that were iced have recovered
    neighbours_stop: float = 30  # fitted: on ice stops, when all neighbours stop one after another
    sensor_onset: float = 300  # fitted: after an ice sensor's alarm, or while the blades are heated
    thaw_per_c: float = 0.7  # fitted: on shedding, per degree above icing_below_c


@dataclass(frozen=True)
class Air:
    """By step: how fit the air is for ice from 0 to 1, its degrees of thaw, the wind as the share of rated power
    that it gives, and whether a sensor or the heating shows ice."""

    frost: Floats
    thaw_c: Floats
    load: Floats
    sensed: Floats

    @classmethod
    def of(cls, expectation: Expectation, load: Floats, icing_below_c: float, weather: Weather) -> "Air":
        rows = expectation.rows
        shown = (rows["ice_alarm"] == 1) | (rows["heating_on"] == 1) | rows.in_state("icing", "heating")
        sensed = trailing_sum(in_steps(shown, rows) > 0, round(SIGN_LASTS_H / STEP_H)) > 0
        air_c = in_steps(rows["coldest_c"], rows)
        frost = np.interp(air_c, DRY_COLD_C, [0.1, 1])
        frost *= np.interp(air_c, [icing_below_c - 3, icing_below_c], [1, weather.marginal])
        thaw_c = or_else(np.clip(air_c - icing_below_c, 0, 5), 0)
        return cls(np.where(air_c < icing_below_c, frost, 0), thaw_c, or_else(load, 1), sensed)


def drivers_of(
    air: Air, designed: Floats, weather: Weather, others: tuple[Floats, Floats] | None = None
) -> Floats:
    """Return the drivers by step. `others` are the shares of the neighbours that are iced and that are stopping.

    Without them ice may start in any air, so that alarms in mild weather show how often the test is wrong.
    """
    iced, stopping = others or np.zeros((2, len(designed)))
    frost = (air.frost if others else np.where(air.frost > 0, air.frost, 1)) * (1 - 0.99 * designed)
    signs = 1 + weather.neighbours_onset * iced + weather.sensor_onset * air.sensed
    recovered = trailing_max(iced, round(72 / STEP_H)) - iced
    thaw = weather.thaw_per_c * air.thaw_c if others else 0
    drivers = {
        Driver.ALWAYS: np.ones(len(frost)),
        Driver.FROST: np.maximum(frost, 0.02),
        Driver.ONSET: frost * signs * np.clip(air.load / weather.full_load, 0.02, 1),
        Driver.SUDDEN: np.sqrt(air.frost)
        * (1 - designed)
        * (np.sqrt(signs) + weather.neighbours_stop * stopping),
        Driver.SHEDDING: 1 + thaw + weather.neighbours_shedding * recovered - weather.neighbours_hold * iced,
        Driver.DESIGN: designed,
    }
    return np.column_stack([drivers[driver] for driver in Driver])


def stops_in_turn(expectations: Sequence[Expectation], lasting: Floats) -> Floats:
    """Return, by turbine and step, whether it begins a lasting stop within hours, and not together with another.

    Faults do not coincide, and the grid or the market stops turbines at once. Ice stops them one by one.
    """
    rows, span = expectations[0].rows, round(SIGN_LASTS_H / STEP_H)
    running = np.array([each.running for each in expectations])
    standing = ~running & ~np.isnan([each.rows["power_kw"] for each in expectations])
    begins = np.zeros_like(running)
    begins[:, 1:] = running[:, :-1] & standing[:, 1:]
    recent = trailing_sum(begins.sum(axis=0), rows.count(1 / 6))
    alone = begins & (np.maximum(recent, np.roll(recent, 1 - rows.count(1 / 6))) == 1)
    stops = (in_steps(alone, rows) > 0) * lasting
    return np.maximum(trailing_max(stops, span), trailing_max(stops[:, ::-1], span)[:, ::-1])
