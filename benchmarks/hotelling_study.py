"""Rerun the study of Pozo, Vidal and Acho (section 4) on the small 5 MW model, and print its tables."""

import argparse

import numpy as np

from rimewatch.models.health.hotelling import Projection, calibrated_limit, published_limit, t_squared, unfold
from rimewatch.simulation.five_megawatt import FAULTS, HEALTHY, SENSORS, simulate_runs

ROWS, SAMPLES, ALPHA = 50, 500, 0.10
HEALTHY_RUNS, CALIBRATING_RUNS = 16, 20
SCORE_COUNTS = (1, 2, 7, 12)


def rejections(seed: int) -> dict[tuple[int, str], np.ndarray]:
    """Return, by number of scores and kind of limit, which healthy and then faulty samples are rejected."""
    conditions = [HEALTHY] * (1 + CALIBRATING_RUNS + HEALTHY_RUNS) + list(FAULTS.values())
    baseline, *runs = simulate_runs(conditions, ROWS * SAMPLES, seed)
    projection = Projection.of_rows(unfold(baseline.astype(float), SAMPLES), SENSORS, max(SCORE_COUNTS))
    scores = [projection.scores(unfold(run, SAMPLES)) for run in runs]
    result = {}
    for count in SCORE_COUNTS:
        spare, tested = np.split([t_squared(each[:, :count]) for each in scores], [CALIBRATING_RUNS])
        result[count, "published"] = tested > published_limit(ROWS, count, ALPHA)
        result[count, "calibrated"] = tested > calibrated_limit(spare, ALPHA)
    return result


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    studies = [rejections(seed) for seed in range(parser.parse_args().seeds)]
    print(
        "| Seed | Healthy passed, of 16 | Faults found, of 8 | Missed | Right, of 24 |\n" + "|---" * 5 + "|"
    )
    for seed, study in enumerate(studies):
        healthy, faulty = np.split(study[12, "published"], [HEALTHY_RUNS])
        missed = ", ".join(str(k + 1) for k in np.flatnonzero(~faulty)) or "none"
        passed, found = int((~healthy).sum()), int(faulty.sum())
        print(f"| {seed} | {passed} | {found} | {missed} | {passed + found} |")
    print(f"\n| Scores | Limit | Healthy passed, of {HEALTHY_RUNS * len(studies)} | ", end="")
    print(f"Faults 1 to 8 found, each of {len(studies)} |\n" + "|---" * 4 + "|")
    for count, limit in studies[0]:
        healthy, faulty = np.hsplit(np.array([study[count, limit] for study in studies]), [HEALTHY_RUNS])
        print(f"| {count} | {limit} | {(~healthy).sum()} | {' '.join(map(str, faulty.sum(axis=0)))} |")


if __name__ == "__main__":
    main()
