"""How large and how persistent a turbine's ice-free residuals are. Limits and intervals follow from it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rimewatch.models.packing import packable
from rimewatch.models.power_curve import KNOTS, KNOTS_MS, OnCurve
from rimewatch.models.rows import Rows
from rimewatch.models.series import Floats, block_means, in_quadrature

Z_90 = 1.645
KEPT_PER_YEAR = 0.1
PRIOR_HOURS = 6
SHORT_BLOCK_H, LONG_BLOCK_H = 3, 12
SHORT_BLOCKS, LONG_BLOCKS = 600, 200
# Until a turbine has blocks of its own, these stand in. They are on the cautious side of La Haute Borne's.
PRIOR_SHORT_STD, PRIOR_LONG_STD, PRIOR_BLOCKS = 0.7, 0.55, 20


def _no_blocks() -> Floats:
    return np.zeros(0, np.float32)


def _latest(earlier: Floats, means: Floats, count: int) -> Floats:
    return np.concatenate([earlier, means[~np.isnan(means)]], dtype=np.float32)[-count:]


@packable
@dataclass(frozen=True)
class Noise:
    """Residuals of one way of estimating power.

    hours, squares: by knot, the data seen and its squared residuals relative to the typical error.
    short_blocks, long_blocks: the latest block means of the standardised residuals.
    """

    hours: Floats
    squares: Floats
    short_blocks: Floats
    long_blocks: Floats

    @classmethod
    def unknown(cls) -> "Noise":
        return cls(np.zeros(KNOTS), np.zeros(KNOTS), _no_blocks(), _no_blocks())

    def scale(self, wind_ms: Floats) -> Floats:
        """Return the residuals' deviation as a multiple of the typical error."""
        overall = (self.squares.sum() + PRIOR_HOURS) / (self.hours.sum() + PRIOR_HOURS)
        by_knot = (self.squares + PRIOR_HOURS * overall) / (self.hours + PRIOR_HOURS)
        return np.interp(wind_ms, KNOTS_MS, np.sqrt(by_knot).clip(0.1))

    def learning(self, rows: Rows, wind_ms: Floats, relative: Floats) -> "Noise":
        """Add residuals, given relative to the typical error and NaN on rows that do not count."""
        known = ~np.isnan(relative + wind_ms)
        bound = 4 * self.scale(wind_ms)
        relative = np.clip(relative, -bound, bound)
        knot = np.rint(np.interp(wind_ms[known], KNOTS_MS, np.arange(KNOTS))).astype(int)
        kept = KEPT_PER_YEAR ** (known.sum() * rows.period_h / 8766)
        learnt = replace(
            self,
            hours=self.hours * kept + np.bincount(knot, minlength=KNOTS) * rows.period_h,
            squares=self.squares * kept + np.bincount(knot, relative[known] ** 2, KNOTS) * rows.period_h,
        )
        standard = relative / learnt.scale(wind_ms)
        short, long = (block_means(standard, rows.count(hours)) for hours in (SHORT_BLOCK_H, LONG_BLOCK_H))
        return replace(
            learnt,
            short_blocks=_latest(self.short_blocks, short, SHORT_BLOCKS),
            long_blocks=_latest(self.long_blocks, long, LONG_BLOCKS),
        )

    @property
    def short_std(self) -> float:
        """The deviation of a three-hour mean of standardised residuals. It holds their autocorrelation."""
        squares = float(np.sum(self.short_blocks**2)) + PRIOR_BLOCKS * PRIOR_SHORT_STD**2
        return (squares / (len(self.short_blocks) + PRIOR_BLOCKS)) ** 0.5

    @cached_property
    def long_std(self) -> float:
        """The share of a row's error that lasts through an event, from the 90 % point of 12-hour means."""
        count = len(self.long_blocks)
        seen = float(np.sort(np.abs(self.long_blocks))[int(0.9 * count)]) / Z_90 if count else 0
        return (count * seen + PRIOR_BLOCKS * PRIOR_LONG_STD) / (count + PRIOR_BLOCKS)


def borrowed_wind_std_kw(on_curve: OnCurve, relative_std: Floats) -> Floats:
    """Return the typical error of power expected from a wind speed that is itself uncertain."""
    curve, wind_ms = on_curve.curve, on_curve.wind_ms
    spread_ms = relative_std * np.maximum(wind_ms, 5)
    either_way_kw = (curve.at(wind_ms + spread_ms) - curve.at(wind_ms - spread_ms)) / 2
    return in_quadrature(on_curve.typical_std_kw, either_way_kw)
