"""The states that a turbine can be in, and how often it moves between them."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum
from functools import lru_cache

import numpy as np

from rimewatch.models.markov import Chain, Move

STEP_H = 0.5


class Kind(IntEnum):
    """A kind of rotor state. A SHORTFALL looks like ice, and is the weather's doing or the controller's."""

    CLEAN = 0
    ICED = 1
    SHORTFALL = 2
    CAPPED = 3
    ICE_STOP = 4
    OTHER_STOP = 5


class Driver(IntEnum):
    """What a move's rate is multiplied by in each step."""

    ALWAYS = 0
    ONSET = 1
    GROWTH = 2
    SHEDDING = 3
    FROST = 4
    SUDDEN_ICE_STOP = 5
    DESIGN = 6
    CUP_ICING = 7


# The shares of part-load power that ice or a shortfall can take.
ICE_SHARES = (0.09, 0.17, 0.25, 0.34, 0.44, 0.55, 0.67, 0.8)
SHORTFALL_SHARES = (0.08, 0.17, 0.3, 0.5)
# How far a spell of odd weather moves power, in deviations of a row. The rotor is clean in it.
WEATHER_STDS = (1.5, -1.5, -3)
ROTOR_SHARES = np.array([0, 0, 0, 0, *ICE_SHARES, *SHORTFALL_SHARES, *[np.nan] * 4])
KINDS = np.repeat(list(Kind), [1 + len(WEATHER_STDS), len(ICE_SHARES), len(SHORTFALL_SHARES), 1, 1, 2])
CAPPED, ICE_STOP, SHORT_STOP, LONG_STOP = range(len(KINDS) - 4, len(KINDS))
(CLEAN, *ODD_WEATHER), ICED, SHORTFALLS = (np.flatnonzero(kind == KINDS).tolist() for kind in list(Kind)[:3])
# The logarithm of the true wind over the anemometer's reading. The last state is an anemometer that has failed.
SLOWING = np.array([-0.2, -0.11, -0.05, 0, 0.05, 0.1, 0.16, 0.22, 0.29, 0.37, 0.46, 0.56, 0.68, np.nan])
SOUND, FAILED = 3, len(SLOWING) - 1


@dataclass(frozen=True)
class Rates:
    """Moves per hour. `make fit` sets those marked as fitted; the others are round figures for typical durations."""

    onset: float = 0.0012  # fitted: of ice in frost, with no other sign of icing weather
    abrupt_onset_share: float = 0.15  # of onsets that are deep at once
    trace_passes: float = 2.2  # fitted: how much sooner the lightest ice grows or goes
    growth: float = 0.08  # fitted: to the next share
    thinning: float = 0.044  # fitted
    shedding: float = 0.05
    ice_stop: float = 0.2  # times the square of the share of power that the ice has taken
    sudden_ice_stop: float = 0.0003  # of a clean rotor in frost
    short_stop: float = 1 / 150
    long_stop: float = 1 / 800
    restart: float = 0.7  # of a short stop, a cap and, by design, a shortfall
    long_restart: float = 1 / 30
    cap: float = 1 / 300
    shortfall: float = 0.00003
    shortfall_ends: float = 0.15
    odd_weather: float = 0.00005  # fitted
    rarer: float = 5
    odd_weather_ends: float = 0.1  # fitted: per deviation
    cup_icing: float = 0.0001  # of the anemometer on a clean rotor
    cup_icing_with_blades: float = 0.044
    small_slowing: float = 0.4
    cup_drift: float = 0.03  # fitted: to the next slowing, either way
    cup_fault: float = 0.000003  # to each other reading, in any weather


@lru_cache(maxsize=4)
def chain_of(rates: Rates) -> Chain:
    per_hour = [*_rotor_moves(rates), *_anemometer_moves(rates)]
    moves = (move._replace(chance=move.chance * STEP_H) for move in per_hour if _exists(*move[:2]))
    return Chain.of(moves, [(rotor, SOUND) for rotor in (CLEAN, *ODD_WEATHER)])


def _exists(*states: tuple[int, int]) -> bool:
    """To keep the states few, a shortfall has a sound anemometer, and ice none that reads high."""
    return all(
        cup == SOUND
        or not (rotor in (*SHORTFALLS, *ODD_WEATHER) or (cup < SOUND and rotor in (*ICED, ICE_STOP)))
        for rotor, cup in states
    )


def _rotor_moves(rates: Rates) -> Iterator[Move]:
    deep = rates.abrupt_onset_share * rates.onset / (len(ICED) - 1)
    moves = [
        (CLEAN, ICED[0], rates.onset, Driver.ONSET),
        *((CLEAN, iced, deep, Driver.ONSET) for iced in ICED[1:]),
        (CLEAN, ICE_STOP, rates.sudden_ice_stop, Driver.SUDDEN_ICE_STOP),
        (CAPPED, CLEAN, rates.restart, Driver.ALWAYS),
        (SHORT_STOP, CLEAN, rates.restart, Driver.ALWAYS),
        (LONG_STOP, CLEAN, rates.long_restart, Driver.ALWAYS),
    ]
    for running in (CLEAN, *ICED, *SHORTFALLS, CAPPED):
        moves += [(running, SHORT_STOP, rates.short_stop, Driver.ALWAYS)]
        moves += [(running, LONG_STOP, rates.long_stop, Driver.ALWAYS)]
        moves += [(running, CAPPED, rates.cap, Driver.ALWAYS)] * (running != CAPPED)
    for k, (iced, share) in enumerate(zip(ICED, ICE_SHARES, strict=True)):
        haste = rates.trace_passes if k == 0 else 1
        moves += [
            (iced, more, haste * rates.growth / 4**n, Driver.GROWTH)
            for n, more in enumerate(ICED[k + 1 : k + 3])
        ]
        moves += [
            (iced, less, haste * rates.thinning / 4**n, Driver.ALWAYS)
            for n, less in enumerate([*ICED[:k][::-1], CLEAN][:2])
        ]
        moves += [(iced, ICE_STOP, rates.ice_stop * share**2, Driver.FROST)]
        # Ice that outlasted a stop or a cap shows again afterwards.
        moves += [(ICE_STOP, iced, rates.shedding / len(ICED), Driver.ALWAYS)]
        moves += [(held, iced, rates.restart * deep * 10, Driver.ONSET) for held in (SHORT_STOP, CAPPED)]
        moves += [(LONG_STOP, iced, rates.long_restart * deep * 10, Driver.ONSET)]
    designed = (*SHORTFALLS, CAPPED, SHORT_STOP)
    moves += [(CLEAN, state, rates.restart / len(designed), Driver.DESIGN) for state in designed]
    for short in SHORTFALLS:
        moves += [
            (CLEAN, short, rates.shortfall, Driver.ALWAYS),
            (short, CLEAN, rates.shortfall_ends, Driver.ALWAYS),
        ]
        moves += [
            (short, near, rates.restart / 2, Driver.ALWAYS) for near in SHORTFALLS if abs(near - short) == 1
        ]
    for odd, size in zip(ODD_WEATHER, WEATHER_STDS, strict=True):
        moves += [(CLEAN, odd, rates.odd_weather / rates.rarer ** (size < -2), Driver.ALWAYS)]
        moves += [(odd, CLEAN, rates.odd_weather_ends * abs(size), Driver.ALWAYS)]
        moves += [
            (odd, SHORT_STOP, rates.short_stop, Driver.ALWAYS),
            (odd, ICED[1], rates.onset, Driver.ONSET),
        ]
    for cup in range(len(SLOWING)):
        yield from (Move((source, cup), (target, cup), *rate) for source, target, *rate in moves)
        # Whatever frees the blades mostly frees the anemometer too.
        for iced in (*ICED, ICE_STOP):
            yield Move((iced, cup), (CLEAN, SOUND), 0.8 * rates.shedding, Driver.SHEDDING)
            yield Move((iced, cup), (CLEAN, cup), 0.2 * rates.shedding, Driver.SHEDDING)
        if cup > SOUND:
            # Controllers stop at once when their anemometer is far off.
            yield Move(
                (CLEAN, cup), (ICE_STOP, cup), rates.ice_stop * np.fmin(SLOWING[cup], 1) ** 2, Driver.FROST
            )


def _anemometer_moves(rates: Rates) -> Iterator[Move]:
    slow = range(SOUND + 1, len(SLOWING))
    for rotor in range(len(KINDS)):
        is_iced = rotor in (*ICED, ICE_STOP)
        icing = rates.cup_icing_with_blades if is_iced else rates.cup_icing
        driver = Driver.FROST if is_iced else Driver.CUP_ICING
        yield from (
            Move(
                (rotor, SOUND),
                (rotor, cup),
                icing / len(slow) * np.fmin(SLOWING[cup] / rates.small_slowing, 1) ** 2,
                driver,
            )
            for cup in slow
        )
        for cup in (cup for cup in range(len(SLOWING)) if cup != SOUND):
            if not is_iced:
                yield Move((rotor, SOUND), (rotor, cup), rates.cup_fault)
            yield Move((rotor, cup), (rotor, SOUND), rates.shedding / (4 if is_iced or cup < SOUND else 1))
            yield from (
                Move((rotor, cup), (rotor, near), rates.cup_drift)
                for near in (cup - 1, cup + 1)
                if 0 <= near <= FAILED
            )
