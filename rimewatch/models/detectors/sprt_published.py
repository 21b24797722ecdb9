"""XGBoost and Wald's test as published (multi-model blade-icing detection, sections 3 and 4).

It has models of its own: plain trees on measured wind, tuned by k-fold grid search. The source scales its
variables to [0, 1], which changes nothing for trees. It does not say what follows a decision: here the test
starts again, and the decision stands until the next one.
"""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from rimewatch.fleet.settings.detectors import PublishedSprtSettings
from rimewatch.models.detectors.interface import UNTRAINED, Cycle, StandAside, Verdict
from rimewatch.models.detectors.sprt import controls_are_normal, wald_limits
from rimewatch.models.packing import packable
from rimewatch.models.rows import Rows
from rimewatch.models.series import Bools, Floats

HELD_OUT_SHARE = 500 / 4115
LEAST_ROWS = 100
FOLDS, DEPTHS, TREES, LEARNING_RATE = 3, (3, 6), (40, 80, 120), 0.15
CONTROLS = ("pitch_deg", "yaw_error_deg")
SHAPIRO_MOST_ROWS = 5000


@packable
@dataclass(frozen=True)
class PublishedModel:
    """Trees, and what their residuals on the last rows showed. `mape_pct` is eq. 8."""

    target: str
    inputs: list[str]
    trees: bytes
    mean: float
    std: float
    mape_pct: float
    shapiro_p: float

    def residuals(self, rows: Rows, wanted: Bools) -> Floats:
        import xgboost

        inputs = np.column_stack([rows[name] for name in self.inputs])
        wanted = wanted & ~np.isnan(inputs).any(axis=1)
        predicted = np.full(rows.length, np.nan)
        if wanted.any():
            booster = xgboost.Booster({"nthread": 1}, model_file=bytearray(self.trees))
            predicted[wanted] = booster.inplace_predict(inputs[wanted])
        return rows[self.target] - predicted


def log_ratios(residuals: Floats, mean: float, std: float) -> Floats:
    """Return each row's term of eq. 7, for an alternative with twice the mean and twice the deviation."""
    return -math.log(2) + ((residuals - mean) ** 2 - (residuals - 2 * mean) ** 2 / 4) / (2 * std**2)


def repeated_test(steps: Floats, start: float, lower: float, upper: float) -> tuple[Floats, float]:
    """Return the log ratio at each step and the sum to go on from. It restarts at either limit."""
    trace, total = [], start
    for step in steps.tolist():
        total += step
        trace.append(total)
        if not lower < total < upper:
            total = 0
    return np.array(trace), total


@dataclass(frozen=True)
class PublishedSprt:
    """The statistic is the lesser log ratio. A test counts as at its limit while a rejection stands."""

    settings: PublishedSprtSettings
    needs_residuals: ClassVar[bool] = False

    def score(self, model: Any, memory: Any, cycle: Cycle) -> tuple[Verdict, Any]:
        if model is None:
            raise StandAside(UNTRAINED)
        rows, (lower, upper) = cycle.rows, wald_limits(self.settings.alpha, self.settings.beta)
        statistic, carried, notes = np.full(rows.length, np.inf), {}, []
        for trees in model["trees"]:
            residuals = trees.residuals(rows, cycle.free)
            known = ~np.isnan(residuals)
            start, rejected = (memory or {}).get(trees.target, (0, False))
            trace, total = repeated_test(
                log_ratios(residuals[known], trees.mean, trees.std), start, lower, upper
            )
            decided = np.where((trace <= lower) | (trace >= upper), np.arange(1, len(trace) + 1), 0)
            stands = np.append(rejected, trace >= upper)[np.maximum.accumulate(np.append(0, decided))]
            statistic[known] = np.minimum(statistic[known], np.where(stands[1:], upper, trace))
            statistic[~known] = np.nan
            carried[trees.target] = [total, bool(stands[-1])]
            notes.append(f"{trees.target} MAPE {trees.mape_pct:.2f} %, Shapiro-Wilk p {trees.shapiro_p:.2g}")
            notes += [f"paused without {name}" for name in trees.inputs if not rows.has(name)]
        notes += ["no rotor or generator speed, so power alone"] if len(model["trees"]) == 1 else []
        allowed = (rows["air_c"] < self.settings.below_c) & controls_are_normal(rows, model["normal"])
        return Verdict(statistic, upper, (statistic >= upper) & allowed, ", ".join(notes)), carried

    def train(self, model: Any, cycle: Cycle, clean: Bools) -> Any:
        rows = cycle.rows
        # Eq. 8 divides by the measured value, and rows near cut-in are never judged.
        clean = clean & cycle.free & ~np.isnan(rows["wind_speed_ms"])

        def logged(*names: str) -> list[str]:
            return [name for name in names if np.sum(clean & ~np.isnan(rows[name])) > 0.8 * clean.sum()]

        speed, controls = logged("rotor_speed_rpm", "generator_speed_rpm")[:1], logged(*CONTROLS)
        wanted = {"power_kw": ["wind_speed_ms", *controls, *speed]}
        wanted |= {name: ["wind_speed_ms", "power_kw", *logged("torque_nm")] for name in speed}
        trees = [_fit(rows, clean, target, inputs) for target, inputs in wanted.items()]
        if None in trees:
            return model
        normal = {n: [float(np.nanmean(rows[n][clean])), float(np.nanstd(rows[n][clean]))] for n in controls}
        return {"trees": trees, "normal": normal}


def _fit(rows: Rows, clean: Bools, target: str, inputs: list[str]) -> PublishedModel | None:
    from scipy.stats import shapiro

    table = np.column_stack([rows[name][clean] for name in (target, *inputs)])
    table = table[~np.isnan(table).any(axis=1) & (table[:, 0] > 0)]
    if len(table) < LEAST_ROWS:
        return None
    training, held_out = np.split(table, [round(len(table) * (1 - HELD_OUT_SHARE))])
    booster = _boost(training, *_search(training))
    residuals = held_out[:, 0] - booster.inplace_predict(held_out[:, 1:])
    return PublishedModel(
        target,
        inputs,
        bytes(booster.save_raw("ubj")),
        float(residuals.mean()),
        max(float(residuals.std(ddof=1)), 1e-6),
        float(100 * np.mean(np.abs(residuals) / held_out[:, 0])),
        float(shapiro(residuals[-SHAPIRO_MOST_ROWS:]).pvalue) if np.ptp(residuals) else 0.0,
    )


def _search(table: Floats) -> tuple[int, int]:
    """Return the best depth and number of trees. One fit serves all numbers, since trees only add up."""
    errors = np.zeros((len(DEPTHS), len(TREES)))
    for fold in np.array_split(np.arange(len(table)), FOLDS):
        for k, depth in enumerate(DEPTHS):
            booster = _boost(np.delete(table, fold, axis=0), depth, max(TREES))
            predicted = [booster.inplace_predict(table[fold, 1:], iteration_range=(0, n)) for n in TREES]
            errors[k] += np.sum((table[fold, 0] - predicted) ** 2, axis=1)
    best_depth, best_trees = np.unravel_index(errors.argmin(), errors.shape)
    return DEPTHS[best_depth], TREES[best_trees]


def _boost(table: Floats, depth: int, trees: int) -> Any:
    import xgboost

    data = xgboost.DMatrix(table[:, 1:], table[:, 0], nthread=1)
    return xgboost.train({"max_depth": depth, "eta": LEARNING_RATE, "nthread": 1}, data, trees)
