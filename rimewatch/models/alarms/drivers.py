"""How the weather, the ice sensors and the neighbours speed up or slow down a turbine's moves."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rimewatch.fleet.settings.plant import Turbine
from rimewatch.models.alarms.evidence import in_steps
from rimewatch.models.alarms.states import STEP_H, Driver
from rimewatch.models.baselines.renewal import IDLING_BAND_MS
from rimewatch.models.conditions.air import DRY_COLD_C
from rimewatch.models.conditions.operation import is_running
from rimewatch.models.rows import Rows
from rimewatch.models.series import Bools, Floats, delayed, or_else, trailing_max, trailing_sum

# An ice sensor, or a neighbour's stop, speaks for icing weather this long.
SIGN_LASTS_H = 3


@dataclass(frozen=True)
class Weather:
    """Factors on the rates. `make fit` sets those marked as fitted."""

    marginal: float = 0.3  # on onset just below icing_below_c, and 1 three degrees lower; from real ice
    full_load: float = 0.8  # fitted: onset grows with the wind, up to this share of rated power
    neighbours_onset: float = 25  # fitted: when all neighbours are iced
    whole_site_onset: float = 100  # more of it in light wind, where power shows little; from real ice
    neighbours_shedding: float = 2.5  # fitted: when all that were iced have recovered
    neighbours_stop: float = 30  # fitted: on ice stops, when all neighbours stop one after another
    sensor_onset: float = 400  # fitted: after an ice sensor's alarm, or while the blades are heated
    sensor_hold: float = 0.95  # fitted: the share of shedding that it then rules out
    dry_cups: float = 0.3  # on sudden ice stops in hard frost or a fresh wind; from real ice stops
    cloud_onset: float = 2  # where a weather source is sure of freezing cloud
    freezing_cloud: float = 8  # on sudden ice stops in it; like the last, assumed
    thaw_per_c: float = 0.7  # fitted: on shedding, per degree above icing_below_c


@dataclass(frozen=True)
class Air:
    """The weather at a turbine, by step.

    `frost` is how fit the air is for ice, from 0 to 1, and `above_c` is taken from icing_below_c. `load` is
    the share of rated power that the wind gives. `sensed` says that a sensor or the heating has just shown
    ice, here or nearby, and `has_witness` that a neighbour or a mast tells the wind. `in_cloud` is a weather
    source's chance of freezing cloud in the last hours.
    """

    frost: Floats
    above_c: Floats
    load: Floats
    sensed: Floats
    has_witness: Bools
    in_cloud: Floats

    @classmethod
    def of(cls, rows: Rows, load: Floats, sensed: Floats, has_witness: Bools, icing_below_c: float) -> "Air":
        air_c, cloud = in_steps(np.array([rows["coldest_c"], rows["icing_chance"]]), rows)
        frost = np.where(air_c < icing_below_c, np.interp(air_c, DRY_COLD_C, [0.1, 1]), 0)
        cloud = trailing_max(or_else(cloud, 0), round(SIGN_LASTS_H / STEP_H))
        return cls(frost, or_else(air_c - icing_below_c, 0), or_else(load, 1), sensed, has_witness, cloud)


def sensed_ice(rows: Rows) -> Floats:
    """Return 1 in the steps in which a turbine's sensor, heating or status has just shown ice."""
    shown = (rows["ice_alarm"] == 1) | (rows["heating_on"] == 1) | rows.in_state("icing", "heating")
    return trailing_max(in_steps(shown, rows) > 0, round(SIGN_LASTS_H / STEP_H))


@dataclass(frozen=True)
class Others:
    """By step, the shares of a turbine's neighbours that are iced, and that begin a stop within hours."""

    iced: Floats
    stopping: Floats


def drivers_of(air: Air, ordered: Floats, weather: Weather, others: Others | None) -> Floats:
    """Return the drivers by step. `ordered` marks the steps in which the turbine may be told to make less.

    With no `others`, ice may start in any air, so that mild weather shows how often the test is wrong.
    """
    iced, stopping = (others.iced, others.stopping) if others else np.zeros((2, len(ordered)))
    is_frost, free = air.frost > 0, 1 - 0.99 * ordered
    frost = (air.frost if others else np.where(is_frost, air.frost, 1)) * free
    marginal = np.where(is_frost, np.interp(air.above_c, [-3, 0], [1, weather.marginal]), 1)
    windy = np.clip(air.load / weather.full_load, 0.02, 1)
    signs = (
        weather.cloud_onset * air.in_cloud
        + weather.neighbours_onset * iced
        + weather.sensor_onset * air.sensed
    )
    whole_site = weather.whole_site_onset * iced**4 * (1 - windy)
    recovered = trailing_max(iced, round(72 / STEP_H)) - iced
    thaw = weather.thaw_per_c * np.clip(air.above_c, 0, 5) if others else 0
    shedding = 1 + thaw + weather.neighbours_shedding * recovered
    freezing_cups = np.interp(air.above_c, [-7, -3], [weather.dry_cups, 1]) * np.interp(
        air.load, [0.15, 0.5], [1, weather.dry_cups]
    )
    sudden = (
        freezing_cups * np.sqrt(1 + signs)
        + weather.freezing_cloud * air.in_cloud
        + weather.neighbours_stop * stopping
        + weather.sensor_onset * air.sensed
    )
    drivers = {
        Driver.ALWAYS: np.ones(len(frost)),
        Driver.FROST: np.maximum(frost, 0.02),
        Driver.ONSET: frost
        * (marginal * windy + signs * np.maximum(air.sensed, np.sqrt(windy)) + whole_site),
        Driver.SUDDEN: air.frost * free * sudden,
        Driver.MILD: ~is_frost,
        Driver.SHEDDING: shedding * (1 - weather.sensor_hold * air.sensed),
        Driver.DESIGN: ordered,
        # With no other wind to check it, a slow anemometer alone must not be made into a loss.
        Driver.WITNESSED: np.maximum(frost * air.has_witness, 0.1),
    }
    return np.array([drivers[driver] for driver in Driver]).T.copy()


def stops_at_once(all_rows: Sequence[Rows], turbines: Sequence[Turbine]) -> Bools:
    """Return the hour from each moment at which most running turbines stop within ten minutes, in wind.

    The grid or the market stops turbines so. Faults do not coincide, and ice stops them one by one.
    """
    rows, lag, both = all_rows[0], all_rows[0].count(1 / 6), list(zip(all_rows, turbines, strict=True))
    running = np.array([is_running(each, turbine.rated_power_kw) for each, turbine in both])
    in_wind = np.array([each["wind_speed_ms"] > turbine.cut_in_ms + IDLING_BAND_MS for each, turbine in both])
    stood = in_wind & ~running & ~np.isnan([each["power_kw"] for each in all_rows])
    stopping = np.sum((delayed(running, lag) == 1) & stood, axis=0)
    return trailing_sum((stopping > 1) & (stopping > running.sum(axis=0)), rows.count(1)) > 0


def stops_in_turn(lasting: Floats, ordered: Floats) -> Floats:
    """Return, by step, the probability that a turbine begins an unordered long stop within hours."""
    begins = np.maximum(np.diff(lasting, prepend=lasting[0]), 0) * (1 - ordered)
    span = round(SIGN_LASTS_H / STEP_H)
    return np.minimum(trailing_sum(begins, span) + trailing_sum(begins[::-1], span)[::-1] - begins, 1)
