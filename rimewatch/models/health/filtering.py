"""Choose the rows that a model of the healthy turbine may learn from (Karlsson 2015, section 5.4)."""

from collections.abc import Mapping

import numpy as np

from rimewatch.fleet.settings.plant import Turbine
from rimewatch.models.rows import Rows
from rimewatch.models.series import Bools, Floats, Ints, first_true, or_else, quantiles

REASONS = (
    "kept",
    "missing",
    "out_of_range",
    "not_running",
    "disturbed",
    "unhealthy_day",
    "mahalanobis",
    "off_curve",
)
KEPT = 0
# Table 5.1 and section 5.5.1, with power as a share of rated.
MOST_LOAD, LEAST_LOAD = 1.06, 0.01
RANGES = {"pitch_deg": (-5, 95), "temperature_c": (-40, 40)}
FREQUENCY_BAND_HZ = 0.5
MOST_OVERSPEED = 1.06

CLUSTERS = 36
CLUSTERED = ("wind_speed_ms", "power_kw", "pitch_deg", "temperature_c")
MEASURED = (*CLUSTERED, "rotor_speed_rpm", "wind_speed_std_ms")
DROPPED_SHARE = 0.025
# Ward's method needs the square of this in memory, whatever the number of rows.
WARD_ROWS = 250
LEAST_ROWS = 2 * CLUSTERS
# A small cluster leans on the scatter of all, or one wild row would set its own yardstick.
PRIOR_ROWS = 5
BAND_STDS, LEAST_BAND = 1.96, 0.02


def basic_checks(rows: Rows, turbine: Turbine) -> dict[str, Bools]:
    """Return, by reason, the rows that show no normal running at all."""
    load, wind_ms = rows["power_kw"] / turbine.rated_power_kw, rows["wind_speed_ms"]
    wrong = (load > MOST_LOAD) | (wind_ms > turbine.cut_out_ms)
    for name, (low, high) in RANGES.items():
        wrong |= (rows[name] < low) | (rows[name] > high)
    if rows.has("grid_frequency_hz"):
        wrong |= np.abs(frequency_offset_hz(rows)) > FREQUENCY_BAND_HZ
    return {"missing": np.isnan(load + wind_ms), "out_of_range": wrong, "not_running": load < LEAST_LOAD}


def frequency_offset_hz(rows: Rows) -> Floats:
    """Return the grid's departure from 50 or 60 Hz, whichever is nearer."""
    hertz = rows["grid_frequency_hz"]
    return hertz - np.where(hertz < 55, 50, 60)


def drop_reasons(rows: Rows, turbine: Turbine, method: str, ruled_out: Mapping[str, Bools]) -> Ints:
    """Return each row's place in REASONS. `ruled_out` holds further rows to drop, by reason."""
    checks = {**basic_checks(rows, turbine), **ruled_out}
    checks["out_of_range"] |= _overspeed(rows, turbine)
    reasons = first_true({REASONS.index(name): holds for name, holds in checks.items()}, KEPT)
    left = np.flatnonzero(reasons == KEPT)
    if len(left) < LEAST_ROWS:
        return reasons
    if method == "clusters":
        distance = cluster_distances({name: rows[name][left] for name in MEASURED})
        count = round(DROPPED_SHARE * len(left))
        reasons[left[np.argpartition(-distance, count)[:count]]] = REASONS.index("mahalanobis")
    else:
        load = rows["power_kw"][left] / turbine.rated_power_kw
        reasons[left[off_curve(rows["wind_speed_ms"][left], load)]] = REASONS.index("off_curve")
    return reasons


def _overspeed(rows: Rows, turbine: Turbine) -> Bools:
    """Rated speed is no setting, so it is read from the rows near full load."""
    rpm = rows["rotor_speed_rpm"]
    loaded_rpm = rpm[(rows["power_kw"] > 0.9 * turbine.rated_power_kw) & ~np.isnan(rpm)]
    return rpm > (MOST_OVERSPEED * quantiles(loaded_rpm, 0.5)[0] if len(loaded_rpm) >= 6 else np.inf)


def cluster_distances(signals: Mapping[str, Floats]) -> Floats:
    """Return each row's squared Mahalanobis distance from its Ward cluster. An unknown value adds nothing."""
    names = [name for name, values in signals.items() if np.isnan(values).mean() < 0.5]
    table = np.array([signals[name] for name in names])
    known = ~np.isnan(table)
    table = or_else(table - (or_else(table, 0).sum(axis=1) / known.sum(axis=1))[:, None], 0)
    table /= np.maximum(table.std(axis=1, keepdims=True), 1e-9)
    cluster = ward_clusters(table[[name in CLUSTERED for name in names]].T)

    # In cluster order each cluster is one slice, so nothing larger than the table is ever made.
    order = np.argsort(cluster.astype(np.int8), kind="stable")
    counts = np.bincount(cluster)
    counts = counts[counts > 0]
    starts = np.cumsum(counts) - counts
    table, known = table.take(order, axis=1), known.take(order, axis=1)
    centres = np.add.reduceat(table, starts, axis=1) / np.add.reduceat(known, starts, axis=1).clip(1)
    apart = (table - np.repeat(centres, counts, axis=1)) * known
    parts = [
        apart[:, start : start + count] for start, count in zip(starts.tolist(), counts.tolist(), strict=True)
    ]
    scatter = np.array([part @ part.T for part in parts])
    pooled = scatter.sum(axis=0) / len(order) + 1e-6 * np.eye(len(names))
    inverses = np.linalg.inv((scatter + PRIOR_ROWS * pooled) / (counts + PRIOR_ROWS)[:, None, None])
    pulled = np.hstack([inverse @ part for inverse, part in zip(inverses, parts, strict=True)])
    distance = np.empty(len(order))
    distance[order] = (pulled * apart).sum(axis=0)
    return distance


def ward_clusters(points: Floats) -> Ints:
    """Cluster an even sample of the points by Ward's method, and give every point the nearest centre."""
    from scipy.cluster.hierarchy import fcluster, ward
    from scipy.cluster.vq import vq

    sample = points[np.linspace(0, len(points) - 1, min(len(points), WARD_ROWS)).astype(int)]
    labels = fcluster(ward(sample), CLUSTERS, "maxclust") - 1
    centres = np.array([np.bincount(labels, column) for column in sample.T]) / np.bincount(labels)
    nearest: Ints = vq(points, centres.T, check_finite=False)[0]
    return nearest


def double_exponential(wind: Floats, coefficients: Floats) -> Floats:
    """Return power as a share of rated, for wind in tens of m/s (equation 5.4)."""
    a, b, c, d = coefficients
    return np.exp(-np.exp(np.clip(a - b * wind - c * wind**2 - d * wind**3, -30, 30)))


def off_curve(wind_ms: Floats, load: Floats) -> Bools:
    """Return the rows outside a 95 % band about the double-exponential curve.

    The thesis takes the band from the fit's confidence, which fails on a few months. This one is from the
    rows' own scatter at that wind, and the fit is robust.
    """
    from scipy.optimize import least_squares

    wind = wind_ms / 10
    fit = least_squares(
        lambda c: double_exponential(wind, c) - load, [2.5, 3, 0, 0], loss="soft_l1", f_scale=LEAST_BAND
    )
    error, place = -fit.fun, np.rint(wind_ms).astype(int)
    band = np.zeros(len(load))
    for speed in np.unique(place):
        near = place == speed
        band[near] = BAND_STDS * 1.4826 * np.median(np.abs(error[near]))
    return np.abs(error) > np.maximum(band, LEAST_BAND)
