"""Networks that model one output from outside conditions (Karlsson 2015, section 5.3).

scikit-learn fits them. They are kept and run as plain weight arrays.
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rimewatch.models.health.bins import Bins
from rimewatch.models.health.filtering import frequency_offset_hz
from rimewatch.models.packing import packable
from rimewatch.models.rows import Rows
from rimewatch.models.series import Bools, Floats, delayed, or_else

SIZES = {"one_layer": (20,), "two_layer": (13, 8), "narx": (20,)}
LAG_H = 1 / 6
# The columns of an example. The first six are the outside conditions.
WIND, TURBULENCE, TEMPERATURE, EAST, NORTH, FREQUENCY, LAST_WIND, LAST_OUTPUT, OUTPUT = range(9)
# How far beyond the training rows each condition may lie. Turbulence and frequency are only clipped.
MARGINS = {WIND: 0.5, TEMPERATURE: 3.0}
SECTORS, LEAST_SECTOR_ROWS = 12, 6
ITERATIONS = 200
WEIGHT_PENALTY = 0.1
# NARX forgets its first guess within this many steps on its own output.
LOOP_STEPS = 12


def conditions_of(rows: Rows) -> Floats:
    """Return the inputs up to LAST_WIND, one interval a row. `rows` needs normalised_wind_ms and air_c."""
    wind_ms = rows["normalised_wind_ms"]
    angle = np.radians(or_else(rows["nacelle_direction_deg"], rows["wind_direction_deg"]))
    return np.column_stack(
        [
            wind_ms,
            rows["wind_speed_std_ms"] / np.maximum(rows["wind_speed_ms"], 1),
            rows["air_c"],
            np.sin(angle),
            np.cos(angle),
            frequency_offset_hz(rows),
            delayed(wind_ms, rows.count(LAG_H)),
        ]
    )


def examples_of(rows: Rows, output: Floats, fit_to_learn: Bools) -> Floats:
    """Return the rows to train on. The output before a row is unknown unless that row was fit, too."""
    output = np.where(fit_to_learn, output, np.nan)
    table = np.column_stack([conditions_of(rows), delayed(output, rows.count(LAG_H)), output])
    return table[~np.isnan(table[:, WIND] + output)]


@packable
@dataclass(frozen=True)
class Network:
    """A fitted network. `centre`, `scale`, `low` and `high` are by column of an example.

    `first_guess` starts NARX off, and stands in for its last output after a gap.
    """

    inputs: list[int]
    centre: Floats
    scale: Floats
    low: Floats
    high: Floats
    seen_sectors: Bools
    first_guess: Bins
    weights: list[Floats]
    biases: list[Floats]

    def predict(self, rows: Rows) -> tuple[Floats, Bools]:
        """Return the output, unknown only where the wind is, and the rows outside the training conditions.

        NARX is fed its own output. Fed the measured one, it would follow a deficit and hide it.
        """
        table = np.column_stack([conditions_of(rows), np.full((rows.length, 2), np.nan)])
        output = self.first_guess.look_up(table[:, WIND])[0]
        for _ in range(LOOP_STEPS if LAST_OUTPUT in self.inputs else 1):
            table[:, LAST_OUTPUT] = delayed(output, rows.count(LAG_H))
            output = self.step(table)
        outside = ~np.r_[self.seen_sectors, True][_sectors(table)]
        for k, margin in MARGINS.items():
            outside |= (table[:, k] < self.low[k] - margin) | (table[:, k] > self.high[k] + margin)
        return output, outside

    def step(self, table: Floats) -> Floats:
        """Return the output for examples as they stand."""
        layer = self.scaled(table)
        for weights, biases in zip(self.weights[:-1], self.biases, strict=False):
            layer = np.tanh(layer @ weights + biases)
        output = (layer @ self.weights[-1] + self.biases[-1])[:, 0] * self.scale[OUTPUT] + self.centre[OUTPUT]
        return np.where(np.isnan(table[:, WIND]), np.nan, output.clip(self.low[OUTPUT], self.high[OUTPUT]))

    def scaled(self, table: Floats) -> Floats:
        """Return the inputs within their training range, standardised. A missing one gets its mean."""
        table = table.copy()
        if LAST_OUTPUT in self.inputs:
            gap = np.isnan(table[:, LAST_WIND] + table[:, LAST_OUTPUT])
            table[gap, LAST_WIND] = table[gap, WIND]
            table[gap, LAST_OUTPUT] = self.first_guess.look_up(table[gap, WIND])[0]
        return or_else((table.clip(self.low, self.high) - self.centre) / self.scale, 0)[:, self.inputs]


def fit_network(examples: Floats, kind: str, sizes: Sequence[int], seed: int = 0) -> Network:
    """Fit a network of one of SIZES' kinds, on those inputs that at least half of the examples have."""
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.neural_network import MLPRegressor

    logged = np.isnan(examples).mean(axis=0) <= 0.5
    inputs = [k for k in range(FREQUENCY + 1) if logged[k]] + [LAST_WIND, LAST_OUTPUT] * (kind == "narx")
    known = np.where(logged, examples, 0)
    known[:, [LAST_WIND, LAST_OUTPUT]] = examples[:, [WIND, OUTPUT]]
    sector_rows = np.bincount(_sectors(examples), minlength=SECTORS)[:SECTORS]
    network = Network(
        inputs,
        np.nanmean(known, axis=0),
        # Wind matters far more than the rest, which should have to earn their weights.
        np.maximum(np.nanstd(known, axis=0), 1e-6) * np.where(np.isin(range(9), range(1, LAST_WIND)), 4, 1),
        np.where(logged | (np.arange(9) >= LAST_WIND), np.nanmin(known, axis=0), -np.inf),
        np.where(logged | (np.arange(9) >= LAST_WIND), np.nanmax(known, axis=0), np.inf),
        (sector_rows >= LEAST_SECTOR_ROWS) | ~logged[EAST],
        Bins.of(examples[:, WIND], examples[:, OUTPUT]),
        [],
        [],
    )
    model = MLPRegressor(
        hidden_layer_sizes=tuple(sizes),
        activation="tanh",
        solver="lbfgs",
        alpha=WEIGHT_PENALTY,
        max_iter=ITERATIONS,
        tol=1e-6,
        random_state=seed,
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # The limit on iterations is the early stop.
        target = (examples[:, OUTPUT] - network.centre[OUTPUT]) / network.scale[OUTPUT]
        model.fit(network.scaled(examples), target)
    network.weights.extend(model.coefs_)
    network.biases.extend(model.intercepts_)
    return network


def _sectors(table: Floats) -> np.ndarray:
    """Return the sector of each row's direction; SECTORS where it is unknown."""
    turns = np.arctan2(table[:, EAST], table[:, NORTH]) / (2 * np.pi)
    return or_else(np.floor(turns * SECTORS) % SECTORS, SECTORS).astype(int)
