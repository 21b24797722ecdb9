"""The XGBoost models of power and rotor speed (multi-model blade-icing detection, sections 3.1-3.2).

The source feeds each model the other's output. Ice lowers both together, so such a model predicts the iced
value and sees nothing. Here both take wind, pitch and yaw error. They serve for alarms, never for loss.
"""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic_core import from_json

from rimewatch.models.compiling import compiled
from rimewatch.models.packing import packable
from rimewatch.models.rows import Rows
from rimewatch.models.series import Bools, Floats, Ints

HELD_OUT_SHARE = 0.15
FOLDS = 3
DEFAULT_TUNING = {"max_depth": 3, "eta": 0.5, "trees": 8}
GRID = {"max_depth": (3, 4, 6), "eta": (0.1, 0.5), "trees": (8, 40, 150)}
SPEED_SIGNALS = ("rotor_speed_rpm", "generator_speed_rpm")
_CURVE_QUANTILES = np.sin(np.linspace(0, np.pi / 2, 24, endpoint=False))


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
        trees = from_json(booster.save_raw("json"))["learner"]["gradient_booster"]["model"]["trees"]
        sizes = [len(tree["left_children"]) for tree in trees]
        roots = np.array([0, *itertools.accumulate(sizes[:-1])])
        fields = ("split_indices", "split_conditions", "left_children", "right_children")
        nodes = np.array([[value for tree in trees for value in tree[field]] for field in fields])
        within = nodes[2:].astype(int)
        left, right = np.where(within < 0, np.arange(sum(sizes)), within + roots.repeat(sizes))
        return cls(roots, nodes[0].astype(int), nodes[1].astype(np.float32), left, right, depth)

    def predict(self, inputs: Floats) -> Floats:
        """Return the sum of the trees for rows with no unknown input."""
        nodes = self.roots, self.feature, self.value, self.left, self.right
        return _sum_leaves(np.ascontiguousarray(inputs, np.float32), *nodes, self.depth)


@compiled
def _sum_leaves(
    inputs: Floats, roots: Ints, feature: Ints, value: Floats, left: Ints, right: Ints, depth: int
) -> Floats:
    sums = np.zeros(len(inputs), np.float32)
    for root in roots:
        for row in range(len(inputs)):
            node = root
            for _ in range(depth):
                # Arithmetic, since a branch would be guessed wrong half of the time.
                node = left[node] + (inputs[row, feature[node]] >= value[node]) * (right[node] - left[node])
            sums[row] += value[node]
    return sums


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
        inputs = np.array([rows[name] for name in self.inputs])
        low, high = self.input_range
        wanted = wanted & (inputs[0] >= low) & (inputs[0] <= high) & ~np.isnan(inputs.sum(axis=0))
        result = np.full(rows.length, np.nan)
        if wanted.any():
            table = inputs.compress(wanted, axis=1).T
            result[wanted] = rows[self.target][wanted] - _predict(self.trees, self.curve, table)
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
    names = ["normalised_wind_ms", *controls]
    inputs = np.array([rows[name][clean] for name in names])
    models: list[Boosted] = []
    binned: dict[bytes, _Inputs] = {}
    for target in ("power_kw", *speed):
        values = rows[target][clean]
        known = ~np.isnan(inputs.sum(axis=0) + values)
        table, values = inputs.compress(known, axis=1).T, values[known]
        # Neighbouring rows are alike, so a random split would flatter the model.
        cut = round(len(table) * (1 - HELD_OUT_SHARE))
        if known.tobytes() not in binned:
            binned[known.tobytes()] = _Inputs(table[:cut])
        tuning = _search(table[:cut], values[:cut]) if grid_search else DEFAULT_TUNING
        trees, curve = binned[known.tobytes()].fit(values[:cut], tuning)
        residuals = (values[cut:] - _predict(trees, curve, table[cut:])).astype(np.float32)
        input_range = float(table[:cut, 0].min()), float(table[:cut, 0].max())
        models.append(Boosted(target, names, curve, trees, dict(tuning), input_range, residuals))
    seen = {name: values[~np.isnan(values)] for name, values in zip(controls, inputs[1:], strict=True)}
    normal = {name: (float(values.mean()), float(values.std())) for name, values in seen.items()}
    return BoostedPair(models[0], models[1] if speed else None, normal)


def _search(table: Floats, values: Floats) -> dict[str, float]:
    from sklearn.model_selection import KFold

    folds = [(_Inputs(table[train]), train, test) for train, test in KFold(FOLDS).split(table)]

    def error(tuning: dict[str, float]) -> float:
        return sum(
            float(np.abs(values[test] - _predict(*inputs.fit(values[train], tuning), table[test])).sum())
            for inputs, train, test in folds
        )

    return min((dict(zip(GRID, each, strict=True)) for each in itertools.product(*GRID.values())), key=error)


class _Inputs:
    """Training rows. Binning them costs as much as a fit, so several fits share one."""

    def __init__(self, table: Floats) -> None:
        import xgboost

        self.wind_ms, self.data = table[:, 0], xgboost.DMatrix(table, nthread=1)
        self.order = np.argsort(self.wind_ms, kind="stable")
        self.starts = np.unique((_CURVE_QUANTILES * len(table)).astype(int))
        self.sizes = np.diff(self.starts, append=len(table))

    def fit(self, values: Floats, tuning: dict[str, float]) -> tuple[Trees, Floats]:
        import xgboost

        curve = np.add.reduceat([values[self.order], self.wind_ms[self.order]], self.starts, 1) / self.sizes
        self.data.set_label(values - np.interp(self.wind_ms, curve[1], curve[0]))
        settings = {"max_depth": int(tuning["max_depth"]), "eta": tuning["eta"], "min_child_weight": 8}
        booster = xgboost.Booster({**settings, "max_bin": 32, "base_score": 0, "nthread": 1}, [self.data])
        for tree in range(int(tuning["trees"])):
            booster.update(self.data, tree)
        return Trees.of(booster, int(tuning["max_depth"])), curve


def _predict(trees: Trees, curve: Floats, inputs: Floats) -> Floats:
    return np.interp(inputs[:, 0], curve[1], curve[0]) + trees.predict(inputs)
