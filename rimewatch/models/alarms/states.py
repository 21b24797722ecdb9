"""The states that a turbine can be in, and how often it moves between them."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum
from functools import lru_cache

import numpy as np

from rimewatch.models.markov import Chain, Move

STEP_H = 0.5


class Kind(IntEnum):
    """A kind of rotor state. A SHORTFALL looks like ice, and is the controller's doing or unexplained."""

    CLEAN = 0
    ICED = 1
    SHORTFALL = 2
    CAPPED = 3
    ICE_STOP = 4
    OTHER_STOP = 5


class Driver(IntEnum):
    """What a move's rate is multiplied by in each step."""

    ALWAYS = 0
    FROST = 1
    ONSET = 2
    SHEDDING = 3
    DESIGN = 4
    SUDDEN = 5
    MILD = 6
    WITNESSED = 7


# The shares of part-load power that ice or a shortfall can take.
ICE_SHARES = (0.09, 0.17, 0.25, 0.34, 0.44, 0.55, 0.67, 0.8)
SHORTFALL_SHARES = (0.08, 0.17, 0.3, 0.5)
ROTOR_SHARES = np.array([0, *ICE_SHARES, *SHORTFALL_SHARES, *[np.nan] * 4])
KINDS = np.repeat(list(Kind), [1, len(ICE_SHARES), len(SHORTFALL_SHARES), 1, 1, 2])
CLEAN, CAPPED, ICE_STOP, SHORT_STOP, LONG_STOP = 0, *range(len(KINDS) - 4, len(KINDS))
ICED, SHORTFALLS = (np.flatnonzero(kind == KINDS).tolist() for kind in (Kind.ICED, Kind.SHORTFALL))
# The logarithm of the true wind over the anemometer's reading. In the last state the anemometer has failed.
SLOWING = np.array([-0.2, -0.11, -0.05, 0, 0.05, 0.1, 0.16, 0.22, 0.29, 0.37, 0.46, 0.56, 0.68, 0.84, np.nan])
SOUND, FAILED = 3, len(SLOWING) - 1


@dataclass(frozen=True)
class Rates:
    """Moves per hour. `make fit` sets those marked as fitted. The others are one over a typical duration."""

    onset: float = 0.0012  # fitted: of ice in frost and strong wind, with no other sign of icing weather
    abrupt_share: float = 0.15  # fitted: of onsets that are deep at once
    growth: float = 0.11  # fitted: to the next share
    thinning: float = 0.044  # fitted: to the share before
    trace_passes: float = 2.2  # fitted: how much sooner the lightest ice grows or goes
    shedding: float = 0.05  # fitted
    ice_stop: float = 0.2  # fitted: times the square of the share that the ice has taken, or of the slowing
    sudden_ice_stop: float = 1 / 2400  # of a clean rotor; it makes a quarter of long stops in frost ice
    short_stop: float = 1 / 150
    long_stop: float = 1 / 800
    restart: float = 0.7  # of a short stop or a cap
    long_restart: float = 1 / 30
    cap: float = 1 / 300
    fault: float = 0.00001  # to each shortfall and each reading error, where ice cannot explain them
    cup_icing: float = 0.0001  # fitted: of the anemometer on a clean rotor
    cup_icing_with_blades: float = 0.022  # fitted
    cup_thawing: float = 0.5  # fitted: on a clean rotor
    cup_drift: float = 0.03  # fitted: to the next slowing, either way
    small_slowing: float = 0.4  # fitted: smaller steps than this are rarer by their square
    hidden_share: float = 0.15  # fitted: of onsets that slow the anemometer from the start


@lru_cache(maxsize=4)
def chain_of(rates: Rates) -> Chain:
    rotors, cups = range(len(KINDS)), range(len(SLOWING))
    per_hour = [
        *(Move((a, cup), (b, cup), rate, by) for a, b, rate, by in _rotor_moves(rates) for cup in cups),
        *(Move((k, a), (k, b), rate, by) for k in rotors for a, b, rate, by in _cup_moves(k, rates)),
        *(move for cup in cups for move in _joint_moves(cup, rates)),
    ]
    moves = (move._replace(chance=move.chance * STEP_H) for move in per_hour if _exist(*move[:2]))
    return Chain.of(moves, [(CLEAN, SOUND)])


def _exist(*states: tuple[int, int]) -> bool:
    """To keep the states few, a shortfall has a sound anemometer, and ice none that reads high."""
    return all(
        cup == SOUND or not (rotor in SHORTFALLS or (cup < SOUND and rotor in (*ICED, ICE_STOP)))
        for rotor, cup in states
    )


def _rotor_moves(rates: Rates) -> Iterator[tuple[int, int, float, Driver]]:
    yield CLEAN, ICE_STOP, rates.sudden_ice_stop, Driver.SUDDEN
    for state, rate in (
        (CAPPED, rates.restart),
        (SHORT_STOP, rates.restart),
        (LONG_STOP, rates.long_restart),
    ):
        yield state, CLEAN, rate, Driver.ALWAYS
        # Ice that outlasted a stop or a cap shows again afterwards.
        yield from ((state, iced, rate * rates.onset / 4, Driver.ONSET) for iced in ICED)
    for running in (CLEAN, *ICED, *SHORTFALLS, CAPPED):
        ends = (SHORT_STOP, rates.short_stop), (LONG_STOP, rates.long_stop), (CAPPED, rates.cap)
        yield from ((running, state, rate, Driver.ALWAYS) for state, rate in ends if state != running)
    for k, (iced, share) in enumerate(zip(ICED, ICE_SHARES, strict=True)):
        haste = rates.trace_passes if k == 0 else 1
        yield CLEAN, iced, rates.onset * (rates.abrupt_share / len(ICED) if k else 1), Driver.ONSET
        for jump, deeper in enumerate(ICED[k + 1 : k + 3]):
            yield iced, deeper, haste * rates.growth / 4**jump, Driver.FROST
        for jump, lighter in enumerate([*ICED[:k][::-1], CLEAN][:2]):
            yield iced, lighter, haste * rates.thinning / 4**jump, Driver.ALWAYS
        yield iced, ICE_STOP, rates.ice_stop * share**2, Driver.ALWAYS
        yield iced, ICE_STOP, rates.sudden_ice_stop, Driver.SUDDEN
        yield ICE_STOP, iced, rates.long_restart / 3 / len(ICED), Driver.ALWAYS
    by_design = (*SHORTFALLS, CAPPED, SHORT_STOP, LONG_STOP)
    yield from ((CLEAN, state, rates.restart / len(by_design), Driver.DESIGN) for state in by_design)
    for short in SHORTFALLS:
        yield CLEAN, short, rates.fault, Driver.MILD
        yield short, CLEAN, rates.restart / 4, Driver.ALWAYS
        yield short, CLEAN, rates.restart, Driver.FROST
        yield from ((short, k, rates.restart / 4, Driver.ALWAYS) for k in SHORTFALLS if abs(k - short) == 1)


def _cup_moves(rotor: int, rates: Rates) -> Iterator[tuple[int, int, float, Driver]]:
    is_iced = rotor in (*ICED, ICE_STOP)
    icing = (rates.cup_icing_with_blades if is_iced else rates.cup_icing) / (FAILED - SOUND)
    for cup in (cup for cup in range(len(SLOWING)) if cup != SOUND):
        if cup > SOUND:
            yield SOUND, cup, icing * np.fmin(SLOWING[cup] / rates.small_slowing, 1) ** 2, Driver.FROST
        if not is_iced:
            yield SOUND, cup, rates.fault, Driver.ALWAYS if cup == SOUND - 1 else Driver.MILD
        yield cup, SOUND, rates.shedding / 4, Driver.ALWAYS
        if cup > SOUND:
            yield from ((cup, k, rates.cup_drift, Driver.ALWAYS) for k in (cup - 1, cup + 1) if k <= FAILED)
            if not is_iced:
                yield cup, SOUND, rates.cup_thawing, Driver.WITNESSED


def _joint_moves(cup: int, rates: Rates) -> Iterator[Move]:
    """Whatever frees the blades frees the anemometer too, and both gather ice together."""
    for iced in (*ICED, ICE_STOP):
        rate = rates.long_restart if iced == ICE_STOP else rates.shedding
        yield Move((iced, cup), (CLEAN, SOUND), rate, Driver.SHEDDING)
    if SOUND <= cup < FAILED - 1:
        # Ice that grows on blades and cups alike hides itself from the power curve.
        yield Move((CLEAN, cup), (ICED[0], cup + 1), rates.hidden_share * rates.onset, Driver.ONSET)
        for iced in ICED[:-1] if cup > SOUND else ():
            yield Move((iced, cup), (iced + 1, cup + 1), rates.growth / 2, Driver.FROST)
    if cup > SOUND:
        # Controllers stop at once when their anemometer is far off.
        yield Move(
            (CLEAN, cup), (ICE_STOP, cup), rates.ice_stop * np.fmin(SLOWING[cup], 1) ** 2, Driver.FROST
        )
