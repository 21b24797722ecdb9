"""The inputs of the charts, PCA and kNN: normalised residuals, and the ice sensor (Karlsson 2013, 4.2, 6.3).

Unlike in the source, residuals are clipped and the sensor's input is bounded and held through the probe's
heating. Either would otherwise swamp the charts, which would then take hours to recover.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from rimewatch.fleet.settings.detectors import DetectorSettings
from rimewatch.models.conditions.operation import JUDGED_ABOVE
from rimewatch.models.detectors.bins import Bins, Grid
from rimewatch.models.detectors.interface import UNTRAINED, Cycle, Residuals, StandAside
from rimewatch.models.detectors.pausing import HOLD_H, Steps, continued
from rimewatch.models.packing import packable
from rimewatch.models.rows import Rows
from rimewatch.models.series import Bools, Floats, or_else, trailing_sum

POWER, SENSOR = "power_kw", "ice_sensor"
CLIP_STDS = 6
LEAST_REFERENCE_H = 24
# Frost may hide ice too light to raise an event, so it is learnt from only until this much else was seen.
ENOUGH_MILD_H = 120
# Added to every variance, since signals can be constant or move as one.
RIDGE = 0.05
# At rated power or speed a bin hardly scatters, and a trifle would count as many deviations.
LEAST_STD_SHARE, LEAST_PITCH_STD_DEG = 0.005, 0.25
SEED_STD_SHARE, SEED_STD_SHARE_OF_RATED = 0.08, 0.015
SENSOR_STDS, SENSOR_HOLD_H = 3, 1
# For each reading: the way in which ice moves it, and the least move that counts, beside 5 % of its level.
SENSOR_READINGS = {"ice_signal": (-1, 1e-6), "ice_mass_kg": (1, 0.05)}


@packable
@dataclass(frozen=True)
class LookupTables:
    """Each signal's bins and seed, the inputs in use with their moments, and the sensor's clean level."""

    bins: dict[str, Bins] = field(default_factory=dict)
    seeds: dict[str, Floats] = field(default_factory=dict)
    names: list[str] = field(default_factory=lambda: [POWER])
    moments: Floats = field(default_factory=lambda: np.eye(1))
    sensor_levels: dict[str, list[float]] = field(default_factory=dict)
    mild_h: float = 0


def second_moments(values: Floats) -> Floats:
    """Return the covariance about zero, which is where a clean turbine's residuals belong."""
    return values.T @ values / len(values) + RIDGE * np.eye(values.shape[1])


def completed(values: Floats, moments: Floats) -> Floats:
    """Fill unknown inputs with what the known ones imply, so that a gap adds no Mahalanobis distance."""
    unknown = np.isnan(values)
    if not unknown.any():
        return values
    values, pattern = values.copy(), unknown @ (1 << np.arange(values.shape[1]))
    for code in np.unique(pattern[pattern > 0]):
        rows = np.flatnonzero(pattern == code)
        lost = unknown[rows[0]]
        slopes = np.linalg.solve(moments[np.ix_(~lost, ~lost)], moments[np.ix_(~lost, lost)])
        values[np.ix_(rows, lost)] = values[np.ix_(rows, ~lost)] @ slopes
    return values


@dataclass(frozen=True)
class Normaliser:
    """Keeps the look-up tables, with a model and a memory like a detector's."""

    settings: DetectorSettings

    def score(self, model: LookupTables | None, memory: Any, cycle: Cycle) -> tuple[Residuals, Any, str]:
        """Return the residuals, the new memory, and a note on the inputs."""
        rows, memory = cycle.rows, memory or {"paused": 0, "sensor": None}
        if model is None and not cycle.chosen(self.settings.lookup.seed_curves):
            raise StandAside(UNTRAINED)
        tables = model or LookupTables()
        columns = self._normalised(tables, cycle, tables.names)
        columns[SENSOR], sensor_memory = _sensor_input(tables, rows, memory["sensor"])
        steps = Steps.pausing(cycle.free & ~np.isnan(columns[POWER]), memory["paused"], rows.count(HOLD_H))
        notes = [] if model else ["the manufacturer's curve alone"]
        if model:
            wanted = self._wanted(tables.names)
            lacking = [name for name in wanted if name not in tables.names or not rows.has(name)]
            notes += [f"without {', '.join(lacking)}"] if lacking else []
            notes += ["with no wind direction"] if not rows.has("site_direction_deg") else []
        memory = {"paused": steps.paused_rows, "sensor": sensor_memory}
        return self._residuals(tables, columns, steps), memory, ", ".join(notes)

    def train(
        self, model: LookupTables | None, cycle: Cycle, clean: Bools
    ) -> tuple[LookupTables | None, Residuals | None]:
        """Return the next tables, and the ice-free rows' residuals if there are enough to set limits by."""
        rows, grid, old = cycle.rows, self._grid(cycle.rows), model or LookupTables()
        mild_h = old.mild_h + np.count_nonzero(clean & ~cycle.cold) * rows.period_h
        if mild_h >= ENOUGH_MILD_H and not self.settings.lookup.train_in_frost:
            clean = clean & ~cycle.cold
        logged = [
            name for name in rows.signals if name in self._candidates() and _is_logged(rows, name, clean)
        ]
        names = [name for name in self._wanted(logged) if name in logged]
        place = grid.place(rows["normalised_wind_ms"], rows["site_direction_deg"])
        bins = {name: grid.learning(old.bins.get(name), place, rows[name], clean) for name in names}
        new = replace(old, bins={**old.bins, **bins}, mild_h=mild_h)
        # Limits must allow for the error on rows that the tables have not seen, so the old ones go first.
        seen_before = all(name in old.bins for name in names)
        for tables in (old, new) if seen_before else (new,):
            columns = self._normalised(tables, cycle, names or [POWER])
            judged = clean & cycle.free & ~np.isnan(columns[POWER])
            if judged.sum() >= rows.count(LEAST_REFERENCE_H):
                break
        else:
            return new, None
        if self.settings.use_ice_sensor and any(map(rows.has, ("ice_alarm", *SENSOR_READINGS))):
            new, names = replace(new, sensor_levels=_sensor_levels(rows, clean)), [*names, SENSOR]
            columns[SENSOR] = _sensor_input(new, rows, None)[0]
        moments = second_moments(np.column_stack([or_else(columns[name][judged], 0) for name in names]))
        new = replace(new, names=names, moments=moments)
        return new, self._residuals(new, columns, Steps(judged, judged))

    def seeded_from(self, sister: LookupTables, rows: Rows) -> LookupTables:
        """Return empty tables that fall back on a sister's, over all directions since wakes differ."""
        grid = self._grid(rows)
        return LookupTables(seeds={name: grid.table(bins)[:, 0] for name, bins in sister.bins.items()})

    def _candidates(self) -> set[str]:
        return {POWER, "generator_speed_rpm", *self.settings.lookup.signals}

    def _wanted(self, available: list[str]) -> list[str]:
        swap = "rotor_speed_rpm" not in available and "generator_speed_rpm" in available
        names = (
            "generator_speed_rpm" if swap and n == "rotor_speed_rpm" else n
            for n in self.settings.lookup.signals
        )
        return list(dict.fromkeys([POWER, *names]))

    def _grid(self, rows: Rows) -> Grid:
        lookup = self.settings.lookup
        sizes = rows.count(lookup.least_bin_h), rows.count(lookup.most_bin_h)
        return Grid(lookup.bin_width_ms, *sizes, lookup.sectors, lookup.trim_share)

    def _seed(self, tables: LookupTables, cycle: Cycle, name: str, grid: Grid) -> Floats | None:
        sister, curve = tables.seeds.get(name), cycle.chosen(self.settings.lookup.seed_curves)
        if name != POWER or not curve:
            return sister
        wind_ms, power_kw = np.array(curve).T
        mean_kw = np.interp(grid.centres_ms, wind_ms, power_kw, np.nan, np.nan)
        std_kw = SEED_STD_SHARE * mean_kw + SEED_STD_SHARE_OF_RATED * cycle.turbine.rated_power_kw
        return np.array([mean_kw, std_kw]) if sister is None else or_else(sister, np.array([mean_kw, std_kw]))

    def _normalised(self, tables: LookupTables, cycle: Cycle, names: list[str]) -> dict[str, Floats]:
        """Eq. 7. The power residual is unknown in too little wind to tell."""
        rows, grid = cycle.rows, self._grid(cycle.rows)
        place = grid.place(rows["normalised_wind_ms"], rows["site_direction_deg"])
        columns = {}
        for name in (name for name in names if name != SENSOR):
            table = grid.table(tables.bins.get(name), self._seed(tables, cycle, name, grid))
            least = LEAST_STD_SHARE * np.fmax.reduce(np.abs(table[0, 0]), initial=1e-6)
            table[1] = np.maximum(table[1], LEAST_PITCH_STD_DEG if name == "pitch_deg" else least)
            mean = place.mean(table)
            if name == POWER:
                mean[mean < JUDGED_ABOVE * cycle.turbine.rated_power_kw] = np.nan
            columns[name] = ((rows[name] - mean) / place.std(table)).clip(-CLIP_STDS, CLIP_STDS)
        return columns

    def _residuals(self, tables: LookupTables, columns: dict[str, Floats], steps: Steps) -> Residuals:
        signed = completed(np.array([steps.gather(columns[name]) for name in tables.names]).T, tables.moments)
        filtered = np.minimum(signed, 0) if self.settings.sign_filter else signed  # eq. 18
        return Residuals(tables.names, filtered, signed, steps)


def _is_logged(rows: Rows, name: str, clean: Bools) -> bool:
    return bool(np.count_nonzero(clean & ~np.isnan(rows[name])) > np.count_nonzero(clean) / 2)


def _sensor_levels(rows: Rows, clean: Bools) -> dict[str, list[float]]:
    """Return each reading's clean level, and the move from it that begins to count."""
    levels = {}
    for name, (_, least) in SENSOR_READINGS.items():
        if _is_logged(rows, name, clean):
            ordered = np.sort(rows[name][clean & ~np.isnan(rows[name])])
            low, level, high = (float(ordered[len(ordered) * quarter // 4]) for quarter in (1, 2, 3))
            levels[name] = [level, max(3 * (high - low), 0.05 * abs(level), least)]
    return levels


def _sensor_input(tables: LookupTables, rows: Rows, earlier: Floats | None) -> tuple[Floats, Floats]:
    """Return -SENSOR_STDS from any sign of ice on the sensor until SENSOR_HOLD_H later, and else 0."""
    iced = rows["ice_alarm"] == 1
    for name, (level, move) in tables.sensor_levels.items():
        iced |= SENSOR_READINGS[name][0] * (rows[name] - level) > move
    span = rows.count(SENSOR_HOLD_H)
    joined, later = continued(earlier, iced.astype(float), span)
    return -SENSOR_STDS * np.sign(trailing_sum(joined, span)[span:]), later
