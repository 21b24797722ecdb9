"""The XGBoost models of power and rotor speed (multi-model blade-icing detection, sections 3.1-3.2).

The source feeds each model the other's output. Ice lowers both together, so such a model predicts the iced
value and sees nothing. Here both take wind, pitch and yaw error. They serve for alarms, never for loss.
"""

import itertools
import json
from dataclasses import dataclass
from typing import Any

import numpy as np

from rimewatch.models.packing import packable
from rimewatch.models.rows import Rows
from rimewatch.models.series import Bools, Floats, Ints

HELD_OUT_SHARE = 0.15
FOLDS = 3
DEFAULT_TUNING = {"max_depth": 3, "eta": 0.5, "trees": 8}
GRID = {"max_depth": (3, 4, 6), "eta": (0.1, 0.5), "trees": (8, 40, 150)}
SPEED_SIGNALS = ("rotor_speed_rpm", "generator_speed_rpm")


@packable
@dataclass(frozen=True)
class Trees:
    """A booster's nodes as arrays, so that an ordinary day neither imports XGBoost nor parses a model.

    A leaf is its own child, and `value` is a split's threshold or a leaf's output.
    """

    roots: Ints
    feature: Ints
    value: Floats
    left: Ints
    right: Ints
    depth: int

    @classmethod
    def of(cls, booster: Any, depth: int) -> "Trees":
        trees = json.loads(booster.save_raw("json"))["learner"]["gradient_booster"]["model"]["trees"]
        sizes = [len(tree["left_children"]) for tree in trees]
        roots = np.cumsum([0, *sizes[:-1]])

        def nodes(field: str, dtype: type) -> Floats:
            return np.array([value for tree in trees for value in tree[field]], dtype)

        def children(field: str) -> Ints:
            within = nodes(field, int)
            return np.where(within < 0, np.arange(len(within)), within + np.repeat(roots, sizes))

        splits = nodes("split_indices", int), nodes("split_conditions", np.float32)
        return cls(roots, *splits, children("left_children"), children("right_children"), depth)

    def predict(self, inputs: Floats) -> Floats:
        """Return the sum of the trees for rows with no unknown input."""
        flat, first = inputs.astype(np.float32).ravel(), np.arange(len(inputs)) * inputs.shape[1]
        children = np.column_stack([self.left, self.right]).ravel()
        node = self.roots[:, None]
        for _ in range(self.depth):
            node = children.take(
                2 * node + (flat.take(first + self.feature.take(node)) >= self.value.take(node))
            )
        return self.value.take(node).sum(axis=0)


@packable
@dataclass(frozen=True)
class Boosted:
    """Trees that correct a binned curve of their first input, and their residuals on the last rows."""

    target: str
    inputs: list[str]
    curve: Floats
    trees: Trees
    tuning: dict[str, float]
    input_range: tuple[float, float]
    held_out: Floats

    @property
    def held_out_mae(self) -> float:
        return float(np.abs(self.held_out).mean())

    def residuals(self, rows: Rows, wanted: Bools) -> Floats:
        """Return measured less predicted values; unknown out of range, as trees do not extrapolate."""
        inputs = np.column_stack([rows[name] for name in self.inputs])
        low, high = self.input_range
        wanted = wanted & (inputs[:, 0] >= low) & (inputs[:, 0] <= high) & ~np.isnan(inputs).any(axis=1)
        result = np.full(rows.length, np.nan)
        if wanted.any():
            result[wanted] = rows[self.target][wanted] - _predict(self.trees, self.curve, inputs[wanted])
        return result


@packable
@dataclass(frozen=True)
class BoostedPair:
    """Both models, with the mean and deviation of yaw error and pitch in their training rows."""

    power: Boosted
    speed: Boosted | None
    normal: dict[str, tuple[float, float]]


def train_pair(rows: Rows, clean: Bools, grid_search: bool) -> BoostedPair:
    """Fit both models on the clean rows, with those inputs that the turbine logs."""

    def logged(*names: str) -> list[str]:
        return [name for name in names if np.isnan(rows[name][clean]).mean() < 0.2]

    speed = logged(*SPEED_SIGNALS)[:1]
    controls = logged("pitch_deg", "yaw_error_deg")
    inputs = ["normalised_wind_ms", *controls]
    return BoostedPair(
        _train(rows, clean, "power_kw", inputs, grid_search),
        _train(rows, clean, speed[0], inputs, grid_search) if speed else None,
        {n: (float(np.nanmean(rows[n][clean])), float(np.nanstd(rows[n][clean]))) for n in controls},
    )


def _train(rows: Rows, clean: Bools, target: str, names: list[str], grid_search: bool) -> Boosted:
    table = np.column_stack([rows[name][clean] for name in (target, *names)])
    table = table[~np.isnan(table).any(axis=1)]
    # Neighbouring rows are alike, so a random split would flatter the model.
    training, held_out = np.split(table, [round(len(table) * (1 - HELD_OUT_SHARE))])
    tuning = _search(training) if grid_search else DEFAULT_TUNING
    trees, curve = _fit(training, tuning)
    residuals = held_out[:, 0] - _predict(trees, curve, held_out[:, 1:])
    input_range = float(training[:, 1].min()), float(training[:, 1].max())
    return Boosted(target, names, curve, trees, dict(tuning), input_range, residuals.astype(np.float32))


def _search(table: Floats) -> dict[str, float]:
    from sklearn.model_selection import KFold

    def error(tuning: dict[str, float]) -> float:
        return sum(
            float(np.abs(table[test, 0] - _predict(*_fit(table[train], tuning), table[test, 1:])).sum())
            for train, test in KFold(FOLDS).split(table)
        )

    return min(
        (dict(zip(GRID, values, strict=True)) for values in itertools.product(*GRID.values())), key=error
    )


def _fit(table: Floats, tuning: dict[str, float]) -> tuple[Trees, Floats]:
    import xgboost

    ordered = table[np.argsort(table[:, 1], kind="stable")]
    starts = np.unique((np.sin(np.linspace(0, np.pi / 2, 24, endpoint=False)) * len(table)).astype(int))
    curve = (np.add.reduceat(ordered[:, :2], starts) / np.diff(starts, append=len(table))[:, None]).T
    data = xgboost.DMatrix(table[:, 1:], table[:, 0] - np.interp(table[:, 1], curve[1], curve[0]), nthread=1)
    settings = {"max_depth": int(tuning["max_depth"]), "eta": tuning["eta"], "min_child_weight": 8}
    booster = xgboost.Booster({**settings, "max_bin": 32, "base_score": 0, "nthread": 1}, [data])
    for tree in range(int(tuning["trees"])):
        booster.update(data, tree)
    return Trees.of(booster, int(tuning["max_depth"])), curve


def _predict(trees: Trees, curve: Floats, inputs: Floats) -> Floats:
    return np.interp(inputs[:, 0], curve[1], curve[0]) + trees.predict(inputs)
