"""Measure a command's wall time, CPU time and memory, with its workers, whole and by Dagster step."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import psutil

# Sampling takes CPU from the run, so it slows down once the run has shown itself to be long.
SAMPLE_EVERY_S, LATER_EVERY_S, LONG_S = 0.02, 0.2, 2


@dataclass(frozen=True)
class Cost:
    """`peak_mb` is the largest sum of resident memory over the process and its workers."""

    wall_s: float
    cpu_s: float
    peak_mb: float
    # (time, CPU seconds so far, resident MB)
    samples: Sequence[tuple[float, float, float]] = field(default=(), repr=False)

    def between(self, start: float, end: float) -> "Cost":
        before = max((cpu_s for at, cpu_s, _ in self.samples if at <= start), default=0)
        inside = [sample for sample in self.samples if start <= sample[0] <= end + LATER_EVERY_S / 2]
        cpu_s = max((cpu_s for _, cpu_s, _ in inside), default=before) - before
        return Cost(end - start, cpu_s, max((mb for *_, mb in inside), default=0))


def measure(*arguments: object, code: Path | None = None) -> Cost:
    """Run Python with these arguments, in the folder `code`. A failure ends the benchmark."""
    samples, cpu_by_pid = [], {}
    with tempfile.TemporaryFile("w+") as output:
        started = time.time()
        child = psutil.Popen(
            [sys.executable, *map(str, arguments)], stdout=output, stderr=subprocess.STDOUT, cwd=code
        )
        family = [child]
        while not (ended := os.wait4(child.pid, os.WNOHANG))[0]:
            resident = 0
            if len(samples) % 5 == 4:
                family = [child, *child.children(recursive=True)]
            for process in family:
                with suppress(psutil.Error):
                    cpu_by_pid[process.pid] = sum(process.cpu_times()[:2])
                    resident += process.memory_info().rss
            samples.append((time.time(), sum(cpu_by_pid.values()), resident / 1e6))
            time.sleep(SAMPLE_EVERY_S if time.time() - started < LONG_S else LATER_EVERY_S)
        wall_s = time.time() - started
        _, status, usage = ended
        if status:
            output.seek(0)
            sys.exit(f"{' '.join(map(str, arguments))} failed:\n{output.read()}")
    return Cost(wall_s, usage.ru_utime + usage.ru_stime, max(mb for *_, mb in samples), samples)


def by_stage(folder: Path, cost: Cost) -> dict[str, Cost]:
    """Split the fleet's latest run by the times that Dagster recorded."""
    from rimewatch.orchestration.instance import open_instance

    with open_instance(folder) as instance:
        steps = instance.get_run_step_stats(instance.get_runs(limit=1)[0].run_id)
    spans = sorted((step.start_time, step.end_time, step.step_key) for step in steps if step.start_time)
    return {
        "start-up": cost.between(cost.samples[0][0], spans[0][0]),
        **{name: cost.between(start, end) for start, end, name in spans},
        "exit": cost.between(spans[-1][1], cost.samples[-1][0]),
    }
