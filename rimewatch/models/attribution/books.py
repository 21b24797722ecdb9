"""One turbine's rows with hindsight: the wind that blew, the power that it offered, and the events."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rimewatch.models.alarms.causes import BASES, JOIN_H, ROW_CAUSES, Reading, assign, near_cap
from rimewatch.models.alarms.site import Borrowed, by_row, probability, slowing
from rimewatch.models.alarms.spells import Alarm
from rimewatch.models.alarms.states import FAILED, ICED, SOUND, Kind
from rimewatch.models.attribution.events import Event, find_events, with_detection
from rimewatch.models.baselines.expected import Expectation, grid_place
from rimewatch.models.baselines.level import Level
from rimewatch.models.conditions.operation import JUDGED_ABOVE
from rimewatch.models.conditions.weather_wind import WeatherWind
from rimewatch.models.markov import Belief
from rimewatch.models.series import Bools, Floats, Ints, first_true, in_quadrature, or_else

SOURCES = ("own_anemometer", "neighbours", "met", "corrected_anemometer", "no_wind", "no_baseline", "weather")
# A row is learnt from only if anything but normal running is less likely than this.
MOST_DOUBT = 0.2
# An anemometer that is off by less than this in mild air has changed for good, and is learnt as it is.
RECALIBRATED_WITHIN = 0.12
# The share of a borrowed wind's error that lasts through an event, on two farms.
BORROWED_LASTING_SHARE = 0.35
# The neighbours' weight in the wind at a slowed anemometer, which gave the least error on the plantings.
BORROWED_WEIGHT = 0.7
# The model prefers less ice and less slowing to more of both. This share undoes that on the plantings.
SLOWING_UNDERSTATED = 0.12
# The deviation of a slowing that goes unseen under ice: when running, standing, and with no other wind.
# They make the intervals hold on the plantings and the simulator.
UNSEEN_SLOWING = (0.004, 0.04, 0.07)


@dataclass(frozen=True)
class Estimate:
    """By row. `source` is a place in SOURCES, and `lasting_std_kw` the error that does not average out."""

    available_kw: Floats
    std_kw: Floats
    lasting_std_kw: Floats
    source: Ints
    is_trusted: Bools
    is_clean: Bools


@dataclass(frozen=True)
class Books:
    """`event` gives each row's place among the events, or -1."""

    events: list[Event]
    event: Ints
    ice_probability: Floats


def is_remarked(expectation: Expectation) -> Bools:
    """Return where a status, the heating, an ice sensor or a review says that running is not normal."""
    rows = expectation.rows
    return (
        (rows["state"] > 0)
        | (rows["heating_on"] == 1)
        | (rows["ice_alarm"] == 1)
        | (rows["reviewed_loss"] == 1)
    )


def estimate(
    expectation: Expectation, belief: Belief, borrowed: Borrowed, by_design: Bools, cold: Bools
) -> Estimate:
    rows, table, rated_kw = expectation.rows, expectation.table, expectation.turbine.rated_power_kw
    mean, variance, failed, sound = by_row(
        np.array([*slowing(belief), *belief.anemometer.T[[FAILED, SOUND]]]), rows
    )
    own_ms, other_ms = rows["normalised_wind_ms"], borrowed.wind_ms * rows["wind_factor"]
    place, capped = grid_place(own_ms), by_row(probability(belief, Kind.CAPPED), rows)
    sound_kw = expectation.power_kw(place)
    is_held = near_cap(rows, sound_kw, capped, is_alarm=False)
    # Power says nothing of the wind under a cap, so it cannot show that an anemometer reads high.
    is_misread = is_held & (mean < 0)
    mean, sound = np.where(is_misread, 0, mean), np.where(is_misread, 1, sound)
    is_borrowed = np.isnan(own_ms) | (failed > 0.5)
    iced = by_row(probability(belief, Kind.ICED, Kind.ICE_STOP), rows)
    plainly_iced = iced - by_row(belief.rotor[:, ICED[0]], rows)
    own_ms = own_ms * np.exp(mean + SLOWING_UNDERSTATED * plainly_iced * np.maximum(mean, 0))
    leaning = BORROWED_WEIGHT * (1 - sound) * (mean > 0)
    wind_ms = np.where(is_borrowed, other_ms, own_ms + leaning * or_else(other_ms - own_ms, 0))

    normal = by_row(probability(belief, Kind.CLEAN), rows) + ~by_design * by_row(
        probability(belief, Kind.SHORTFALL), rows
    )
    is_trusted = ~is_borrowed & ((sound > 1 - MOST_DOUBT) | (~cold & (np.abs(mean) < RECALIBRATED_WITHIN)))
    is_clean = is_trusted & (normal > 1 - MOST_DOUBT) & ~is_remarked(expectation) & ~expectation.limited
    is_clean &= ~is_held
    counted = is_clean & expectation.running & (sound_kw > JUDGED_ABOVE * rated_kw)
    residual_kw, start = rows["power_kw"] - sound_kw, expectation.baseline.level
    level = Level.of(
        residual_kw, table.gain_kw[place], expectation.std_kw(place), counted * rows.period_h, start
    )

    available_kw, place = expectation.available_kw(wind_ms, level.with_hindsight()), grid_place(wind_ms)
    gain_kw, std_kw = table.gain_kw[place], expectation.std_kw(place)
    wind_std = np.where(is_borrowed, borrowed.std, np.sqrt(variance))
    lasting_kw = in_quadrature(
        expectation.baseline.noise.lasting_share * std_kw,
        gain_kw * wind_std * np.where(is_borrowed, BORROWED_LASTING_SHARE, 1),
    )
    unseen = np.where(
        np.isnan(other_ms), UNSEEN_SLOWING[2], np.where(expectation.running, *UNSEEN_SLOWING[:2])
    )
    lasting_kw = in_quadrature(lasting_kw, iced * unseen * gain_kw)
    is_checked = (is_borrowed | (sound < 0.5)) & ~np.isnan(other_ms)
    sources = {
        "no_baseline": np.full(rows.length, expectation.baseline.curve is None),
        "no_wind": np.isnan(available_kw),
        "met": is_checked & borrowed.is_from_mast,
        "neighbours": is_checked,
        "corrected_anemometer": sound < 0.5,
    }
    source = first_true({SOURCES.index(name): holds for name, holds in sources.items()})
    matters = np.sign(available_kw)
    std_kw = in_quadrature(std_kw, gain_kw * wind_std)
    return Estimate(available_kw, matters * std_kw, matters * lasting_kw, source, is_trusted, is_clean)


def with_weather(known: Estimate, expectation: Expectation, weather_wind: WeatherWind) -> Estimate:
    """Fill the rows in which no instrument tells the wind."""
    rows, lacks_wind = expectation.rows, known.source == SOURCES.index("no_wind")
    if not lacks_wind.any() or (estimated := weather_wind.estimate(rows)) is None:
        return known
    wind_ms, std_ms, lasting_ms = estimated
    # The curve is bent, so power is averaged over the wind's error, by three-point Gauss-Hermite quadrature.
    low_kw, middle_kw, high_kw = (
        expectation.available_kw(
            np.maximum(wind_ms + side * std_ms, 0) * rows["wind_factor"], expectation.baseline.level
        )
        for side in (-(3**0.5), 0, 3**0.5)
    )
    mean_kw = (low_kw + 4 * middle_kw + high_kw) / 6
    std_kw = np.sqrt(
        ((low_kw - mean_kw) ** 2 + 4 * (middle_kw - mean_kw) ** 2 + (high_kw - mean_kw) ** 2) / 6
    )
    # A turbine that stands for no recorded reason may simply have less wind than the model says.
    may_be_calm = (
        ~expectation.running
        & ~expectation.is_explained
        & (low_kw < JUDGED_ABOVE * expectation.turbine.rated_power_kw)
    )
    fills = lacks_wind & ~np.isnan(mean_kw) & ~may_be_calm
    return replace(
        known,
        available_kw=np.where(fills, mean_kw, known.available_kw),
        std_kw=np.where(fills, std_kw, known.std_kw),
        lasting_std_kw=np.where(fills, std_kw * lasting_ms / std_ms, known.lasting_std_kw),
        source=np.where(fills, SOURCES.index("weather"), known.source),
    )


def keep(
    expectation: Expectation,
    reading: Reading,
    carried: Sequence[Event],
    alarms: Sequence[Alarm],
    by_model: bool,
    assessed_from: int,
) -> Books:
    """Return the window's events. Those before row `assessed_from` had no model when they happened."""
    rows, causes = expectation.rows, assign(expectation, reading, 0.5 if by_model else None, is_alarm=False)
    found = [event for signs in causes.signs for event in find_events(carried, signs)]
    events = with_detection(found, alarms, rows.count(JOIN_H), assessed_from)
    place = np.full(rows.length, -1)
    for number, event in enumerate(events):
        part = slice(max(event.start - rows.first, 0), max(event.end - rows.first, 0))
        own = causes.cause[part] == ROW_CAUSES.index(event.cause)
        place[part][own | ((causes.cause[part] < 0) & (place[part] < 0))] = number
        if not event.basis:
            events[number] = replace(event, basis=BASES[causes.basis[part][own].min()])
    return Books(events, place, or_else(causes.ice_probability, 0))
