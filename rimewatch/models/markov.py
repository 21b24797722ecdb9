"""A hidden Markov model of one turbine, whose errors are correlated in time.

A state is a condition of the rotor and a reading error of the anemometer. Two things are observed: power
against the turbine's own wind, and that wind against the neighbours'. Weather moves both for hours, and the
season for weeks. So each state carries its own estimate of these two parts of each error, and only the
surprise that is left counts as evidence. That is the collapsing filter and smoother of Kim (1994), with fixed
gains and Student-t surprises.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numba import njit

from rimewatch.models.series import Bools, Floats, Ints

# States and moves less likely than this are dropped, which leaves some twenty of two hundred states.
NEGLIGIBLE, NEGLIGIBLE_MOVE = 3e-5, 1e-6
DEGREES_OF_FREEDOM = 7
State = tuple[int, int]


class Move(NamedTuple):
    """A change between two states (rotor, anemometer). Its chance in a step is `chance` times a driver."""

    source: State
    target: State
    chance: float
    driver: int = 0


class Chain(NamedTuple):
    """The states and their moves. The moves of state k are first_move[k] to first_move[k + 1], the likeliest
    first. `leaving` sums their chances by state and driver."""

    rotor: Ints
    anemometer: Ints
    learns_level: Bools
    first_move: Ints
    target: Ints
    chance: Floats
    driver: Ints
    leaving: Floats

    @classmethod
    def of(cls, moves: Iterable[Move], learning: Iterable[State]) -> "Chain":
        """The level of an error is learnt in the `learning` states, and kept in the others."""
        ordered, learners = sorted(moves, key=lambda move: (move.source, -move.chance)), set(learning)
        states = sorted({state for move in ordered for state in move[:2]})
        number = {state: k for k, state in enumerate(states)}
        sources = np.array([number[move.source] for move in ordered])
        chances = np.array([move.chance for move in ordered])
        drivers = np.array([move.driver for move in ordered])
        rotors, anemometers = np.array(states).T.copy()
        leaving = np.zeros((len(states), drivers.max() + 1))
        np.add.at(leaving, (sources, drivers), chances)
        return cls(
            rotors,
            anemometers,
            np.array([state in learners for state in states]),
            np.searchsorted(sources, np.arange(len(states) + 1)),
            np.array([number[move.target] for move in ordered]),
            chances,
            drivers,
            leaving,
        )

    def certain_of(self, state: State) -> Floats:
        return ((self.rotor == state[0]) & (self.anemometer == state[1])).astype(float)


class Memory(NamedTuple):
    """How an error lasts: the share of a surprise that stays, what is kept of it a step later, and the share
    that goes into the level."""

    gain: float
    kept: float
    level_gain: float


class PowerEvidence(NamedTuple):
    """What power says. Arrays are by step, and then by anemometer state, unless noted.

    measured: NaN where it is not compared. expected, std: of a clean rotor.
    level_effect: how far one unit of the level moves it, in deviations.
    spread: by step, the deviation of a surprise, in deviations.
    place: the row to use of `kept` and `widening`, whose columns are rotor states. They multiply `expected`
        and `std`. Where `kept` is NaN, the weight alone gives the likelihood.
    weight: by kind of rotor state, step and anemometer state, the likelihood of all else that was seen.
    """

    measured: Floats
    expected: Floats
    std: Floats
    level_effect: Floats
    spread: Floats
    place: Ints
    kept: Floats
    widening: Floats
    kind: Ints
    weight: Floats
    memory: Memory


class WindEvidence(NamedTuple):
    """By step and anemometer state: the corrected reading less the neighbours', in deviations, and a factor
    on its likelihood. Where `error` is NaN, the factor alone gives it."""

    error: Floats
    weight: Floats
    memory: Memory


@dataclass(frozen=True)
class Belief:
    """The probability of each rotor state and of each anemometer state, by step."""

    rotor: Floats
    anemometer: Floats


@dataclass(frozen=True)
class Pass:
    """A forward pass. `live` uses no step after the one that it describes."""

    chain: Chain
    live: Belief
    first_link: Ints
    links: Ints
    shares: Floats
    last: Floats

    def hindsight(self, step: int = 0) -> tuple[Belief, Floats]:
        """Return the belief given all steps, and the probability of each state just before `step`."""
        rotor, anemometer = np.zeros_like(self.live.rotor), np.zeros_like(self.live.anemometer)
        arguments = self.first_link, self.links, self.shares, self.last, step, rotor, anemometer
        return Belief(rotor, anemometer), _backward(self.chain, *arguments)


def follow(chain: Chain, start: Floats, power: PowerEvidence, wind: WindEvidence, drivers: Floats) -> Pass:
    """Filter the steps, from the probability of each state before the first. `drivers` has a row a step."""
    steps = len(drivers)
    live = Belief(np.zeros((steps, len(power.kind))), np.zeros((steps, wind.error.shape[1])))
    return Pass(chain, live, *_forward(chain, start, power, wind, drivers, live.rotor, live.anemometer))


@njit(cache=True, inline="always", error_model="numpy")
def _student(size: float) -> tuple[float, float]:
    """Return Student's density of a standardised surprise, and the weight with which to learn from it."""
    inverse = 1 / (1 + size * size / DEGREES_OF_FREEDOM)
    return 0.385 * (inverse * inverse) ** 2, inverse * (1 + 1 / DEGREES_OF_FREEDOM)


@njit(cache=True, error_model="numpy")
def _forward(
    chain: Chain,
    start: Floats,
    power: PowerEvidence,
    wind: WindEvidence,
    drivers: Floats,
    by_rotor: Floats,
    by_anemometer: Floats,
) -> tuple[Ints, Ints, Floats, Floats]:
    """Fill in the live belief. Return each step's links between states, with the share of its target that
    each link brought, and the last probabilities."""
    # Numba counts a reference at each use of a field, so the fields are taken out first.
    rotors, cups, learns_level, first_move, targets, chances, move_drivers, leaving = chain
    measured, expected, std, level_effect, spread, places, kept_share, widening, kinds, weight, memory = power
    wind_error, wind_weight, wind_memory = wind
    count, steps = len(start), len(drivers)
    now, following = start / start.sum(), np.zeros(count)
    # By state: the passing part and the level of the power's error, and the same of the wind's.
    errors, summed = np.zeros((count, 4)), np.zeros((count, 4))
    first_link, used = np.zeros(steps + 1, np.int64), 0
    most_links = count + len(targets)
    links, shares = np.empty((8 * most_links, 2), np.int16), np.empty(8 * most_links)
    for step in range(steps):
        if used + most_links > len(shares):
            links, shares = np.concatenate((links, links)), np.concatenate((shares, shares))
        end, total, strongest = used, 0.0, drivers[step].max()
        for source in range(count):
            if now[source] == 0:
                continue
            passing, level = errors[source, 0], errors[source, 1]
            wind_passing, wind_level = errors[source, 2], errors[source, 3]
            target, chance = source, 1.0
            for driver in range(drivers.shape[1]):
                chance -= leaving[source, driver] * drivers[step, driver]
            for move in range(first_move[source] - 1, first_move[source + 1]):
                if move >= first_move[source]:
                    if now[source] * chances[move] * strongest < NEGLIGIBLE_MOVE:
                        break
                    target, chance = targets[move], chances[move] * drivers[step, move_drivers[move]]
                    if now[source] * chance < NEGLIGIBLE_MOVE:
                        continue
                rotor, cup = rotors[target], cups[target]
                share = now[source] * (max(chance, 0.05) if target == source else chance)
                share *= weight[kinds[rotor], step, cup] * wind_weight[step, cup]
                surprise = wind_surprise = 0.0
                place, effect = places[step, cup], level_effect[step, cup]
                if not np.isnan(measured[step] + kept_share[place, rotor]):
                    per_std = 1 / (std[step, cup] * widening[place, rotor] * spread[step])
                    usual = expected[step, cup] + (passing + level * effect) * std[step, cup]
                    size = (measured[step] - kept_share[place, rotor] * usual) * per_std
                    density, trust = _student(size)
                    share, surprise = share * density * per_std, size * trust * spread[step]
                if not np.isnan(wind_error[step, cup]):
                    size = wind_error[step, cup] - wind_passing - wind_level
                    density, trust = _student(size)
                    share, wind_surprise = share * density, size * trust
                if share < total * NEGLIGIBLE / 10:
                    continue
                learns = learns_level[target]
                summed[target, 0] += share * memory.kept * (passing + memory.gain * surprise)
                summed[target, 1] += share * (level + learns * memory.level_gain * effect * surprise)
                summed[target, 2] += (
                    share * wind_memory.kept * (wind_passing + wind_memory.gain * wind_surprise)
                )
                summed[target, 3] += share * (wind_level + learns * wind_memory.level_gain * wind_surprise)
                following[target] += share
                total += share
                links[end, 0], links[end, 1], shares[end] = source, target, share
                end += 1
        least = total * NEGLIGIBLE
        for link in range(used, end):
            if following[links[link, 1]] > least:
                links[used, 0], links[used, 1] = links[link, 0], links[link, 1]
                shares[used] = shares[link] / following[links[link, 1]]
                used += 1
        first_link[step + 1] = used
        for state in range(count):
            now[state] = 0
            if following[state] > least:
                now[state] = following[state] / total
                by_rotor[step, rotors[state]] += now[state]
                by_anemometer[step, cups[state]] += now[state]
            if following[state]:
                for part in range(4):
                    errors[state, part], summed[state, part] = summed[state, part] / following[state], 0
                following[state] = 0
    return first_link, links, shares, now


@njit(cache=True)
def _backward(
    chain: Chain,
    first_link: Ints,
    links: Ints,
    shares: Floats,
    last: Floats,
    wanted_step: int,
    by_rotor: Floats,
    by_anemometer: Floats,
) -> Floats:
    now, earlier, wanted = last.copy(), np.zeros(len(last)), last.copy()
    rotors, cups = chain.rotor, chain.anemometer
    for step in range(len(by_rotor) - 1, -1, -1):
        earlier[:] = 0
        for link in range(first_link[step], first_link[step + 1]):
            target = links[link, 1]
            share = now[target] * shares[link]
            earlier[links[link, 0]] += share
            by_rotor[step, rotors[target]] += share
            by_anemometer[step, cups[target]] += share
        now, earlier = earlier, now
        if step == wanted_step:
            wanted = now.copy()
    return wanted
