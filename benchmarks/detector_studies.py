"""Rerun the papers' studies on the simulator, and score each detector alone on the planted winter.

    python -m benchmarks.detector_studies [ice] [lead] [winter] [--write]

It prints Markdown tables. With --write it also puts them into docs/detector-studies.md.
"""

import argparse
import itertools
import re
import runpy
import statistics
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from typing import Any, get_args

import numpy as np
import polars as pl

from rimewatch.fleet.config import Fleet, load_fleet, parse_fleet
from rimewatch.fleet.settings.detectors import DetectorName, DetectorSettings
from rimewatch.models.packing import unpack
from rimewatch.pipeline.analyse import ANALYSE, CHECKPOINTS
from rimewatch.pipeline.step import run_inline
from rimewatch.pipeline.validate import VALIDATE
from rimewatch.simulation.folder import fleet_toml
from rimewatch.simulation.scenario import ICE_LEVELS_KG_M, WIND_LEVELS_MS, Planted, Scenario
from rimewatch.simulation.site import SimulatedSite, simulate
from rimewatch.warehouse.site_store import SiteStore
from rimewatch.warehouse.store import Warehouse
from rimewatch.warehouse.tables.ledger import EVENTS
from rimewatch.warehouse.tables.measurements import SCADA
from rimewatch.warehouse.tables.scores import SCORES

CHECKOUT = Path(__file__).resolve().parents[1]
PAGE = CHECKOUT / "docs" / "detector-studies.md"
WINTER = CHECKOUT.parent / "shared" / "planted-winter"
NAMES = get_args(DetectorName)
START = datetime(2024, 9, 1, tzinfo=UTC)
FROST_C = -5
TRAINING_DAYS, TRIALS, TRIAL_ROWS, ICE_SEEDS = 45, 5, 60, (1, 2)
LEAD_RUNS = 9

# Karlsson (2013), tables 9-17 and 20-25, symmetric ice: by wind level, then by ice level.
PUBLISHED = {
    "cusum": ("18/64/30 18/64/30 42/62/11", "27/98/6 42/98/6 83/85/6", "82/86/4 90/81/4 93/56/4"),
    "mcusum": ("0/99/– 0/99/– 25/90/45", "40/100/9 75/95/8 92/58/5", "25/100/5 43/100/5 92/86/5"),
    "mewma": ("57/63/21 67/61/18 83/54/10", "88/77/7 88/75/7 93/62/4", "80/100/4 85/99/4 93/95/4"),
    "pca": ("18/91/49 23/91/37 73/87/16", "68/87/14 78/87/11 87/85/9", "13/100/36 15/100/36 52/100/26"),
    "knn": ("0/100/– 0/100/– 98/96/1", "72/98/8 87/97/8 90/90/6", "43/100/4 57/100/4 77/100/4"),
}


@contextmanager
def analysed(scada: pl.DataFrame, fleet: Fleet, **detectors: Any) -> Iterator[SiteStore]:
    """Run the product's own validation and analysis on one site."""
    fleet = fleet.model_copy(update={"detectors": DetectorSettings(**detectors)})
    with tempfile.TemporaryDirectory() as folder:
        store = Warehouse(Path(folder)).site(fleet.sites[0].id)
        store.replace(SCADA, scada)
        for step in (VALIDATE, ANALYSE):
            run_inline(step, store, fleet)
        yield store


def lone_turbine(days: int, seed: int, planted: Sequence[Planted], **more: Any) -> Scenario:
    """With no neighbour, ice sensor or other fault, a detector has only the turbine's signals to go by."""
    quiet = {
        "stops_per_turbine_year": 0,
        "curtailments_per_year": 0,
        "natural_ice": False,
        "ice_sensor": False,
    }
    first = date(START.year, START.month, START.day)
    return Scenario(
        "sim", 1, first, days, seed, mean_temperature_c=14, planted=tuple(planted), **quiet, **more
    )


def alarms(scores: pl.DataFrame, name: str, start: datetime, end: datetime) -> np.ndarray:
    within = scores.filter(pl.col("time_utc").is_between(start, end, closed="left"))
    return within[f"{name}_alarm"].fill_null(False).to_numpy()


def markdown(header: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    lines = ["| " + " | ".join("–" if c is None else str(c) for c in row) + " |" for row in (header, *rows)]
    return "\n".join([lines[0], "|" + "---|" * len(header), *lines[1:]])


def trial_figures(trials: np.ndarray) -> str:
    """Return correct iced, correct clean and rows to the first alarm, from clean, iced and clean thirds."""
    before, iced, after = np.split(trials, 3, axis=1)
    delay = np.median(np.where(iced.any(axis=1), iced.argmax(axis=1) + 1, np.inf))
    clean = 1 - (before.mean() + after.mean()) / 2
    return f"{100 * iced.mean():.0f}/{100 * clean:.0f}/" + ("–" if np.isinf(delay) else f"{delay:.0f}")


def ice_study() -> str:
    third = TRIAL_ROWS * timedelta(minutes=10)
    winds = list(WIND_LEVELS_MS) * TRIALS
    starts = [START + timedelta(TRAINING_DAYS + 2 * k, hours=6) for k in range(len(winds))]
    hours = third / timedelta(hours=1)
    trials = defaultdict(list)
    for seed in ICE_SEEDS:
        for ice, mass_kg_m in ICE_LEVELS_KG_M.items():
            planted = [Planted("temperature", START + timedelta(TRAINING_DAYS), 48 * len(winds), FROST_C)]
            for wind, start in zip(winds, starts, strict=True):
                planted.append(Planted("wind", start, 3 * hours, WIND_LEVELS_MS[wind]))
                planted.append(Planted("ice", start + third, hours, mass_kg_m))
            scenario = lone_turbine(TRAINING_DAYS + 2 * len(winds), seed, planted)
            with analysed(
                simulate(scenario).scada, parse_fleet(fleet_toml([scenario])), enabled=NAMES
            ) as store:
                scores = store.read(SCORES)
            for name in NAMES:
                for wind, start in zip(winds, starts, strict=True):
                    trials[name, wind, ice].append(alarms(scores, name, start, start + 3 * third))
    rows = []
    for name in NAMES:
        for k, wind in enumerate(WIND_LEVELS_MS):
            ours = [trial_figures(np.array(trials[name, wind, ice])) for ice in ICE_LEVELS_KG_M]
            theirs = PUBLISHED[name][k].split() if name in PUBLISHED else [""] * len(ours)
            rows.append([f"`{name}`" if k == 0 else "", wind, *ours, *theirs])
    masses = [f"{mass:g} kg/m" for mass in ICE_LEVELS_KG_M.values()]
    return markdown(
        ["Detector", "Wind", *(f"{who} {m}" for who in ("Ours", "Published") for m in masses)], rows
    )


def like_the_published_case(planted: Sequence[Planted]) -> Iterator[tuple[Scenario, SimulatedSite]]:
    """Yield, seed after seed, the runs in which ice stops the turbine and spares its anemometer."""
    for seed in itertools.count(1):
        scenario = lone_turbine(8, seed, planted, period_minutes=1, mean_wind_ms=9)
        site = simulate(scenario)
        if site.episodes["kind"].to_list() == ["running then stopped"]:
            yield scenario, site


def lead_study() -> str:
    names = ("sprt_published", "sprt", "threshold_curve", "deficit")
    frost, cloud = START + timedelta(5, hours=6), START + timedelta(5, hours=18)
    # As in the source, training is in the chill just before the frost: its models do not allow for density.
    planted = [
        Planted("temperature", START, 5 * 24 + 6, 1),
        Planted("temperature", frost, 40, -2),
        Planted("wind", frost, 40, 9),
        Planted("cloud", cloud, 28, 0.2),
    ]
    found: dict[str, list[Any]] = defaultdict(list)
    for scenario, site in itertools.islice(like_the_published_case(planted), LEAD_RUNS):
        stop = site.truth.filter("is_stopped", pl.col("ice_kg_m") > 0)["time_utc"][0]
        fleet = parse_fleet(fleet_toml([scenario]) + "\n[analysis]\ncycle_days = 5\n")
        with analysed(site.scada, fleet, enabled=names) as store:
            scores, (_, (state,)) = (
                store.read(SCORES),
                unpack(store.read_blob(store.blob_names(CHECKPOINTS)[0])),
            )
        found["icing"].append((stop - cloud) / timedelta(minutes=1))
        for trees in state.detectors["models"]["sprt_published"]["trees"]:
            found[f"{trees.target} MAPE"].append(trees.mape_pct)
            found[f"{trees.target} p"].append(trees.shapiro_p)
        for name in names:
            alarm = alarms(scores, name, cloud, stop)
            found[name].append(len(alarm) - 1 - int(alarm.argmax()) if alarm.any() else None)
            found[f"{name} early"].append(100 * alarms(scores, name, frost, cloud).mean())

    def spread(values: Sequence[float | None], digits: int = 0) -> str:
        known = [value for value in values if value is not None]
        if not known:
            return "no alarm"
        middle, low, high = (f"{pick(known):.{digits}f}" for pick in (statistics.median, min, max))
        return f"{middle} ({low} to {high})" + (
            f", in {len(known)} of the runs" if len(known) < len(values) else ""
        )

    def ahead(name: str) -> list[float]:
        """A method that never alarms is taken to learn of the ice at the stop."""
        pairs = zip(found[name], found["threshold_curve"], strict=True)
        return [(ours or 0) - (theirs or 0) for ours, theirs in pairs]

    before_stop = {"sprt_published": 304, "threshold_curve": 137}
    rows = [
        ["Power model, MAPE in %", spread(found["power_kw MAPE"], 2), 0.53],
        ["Rotor-speed model, MAPE in %", spread(found["rotor_speed_rpm MAPE"], 2), 0.19],
        ["Power residuals, Shapiro-Wilk p", spread(found["power_kw p"], 3), 0.093],
        ["Rotor-speed residuals, Shapiro-Wilk p", spread(found["rotor_speed_rpm p"], 3), 0.129],
        ["Minutes from the first ice to the stop", spread(found["icing"]), None],
        *([f"`{n}`: minutes from alarm to stop", spread(found[n]), before_stop.get(n)] for n in names),
        ["`sprt_published`: minutes ahead of `threshold_curve`", spread(ahead("sprt_published")), 167],
        ["`sprt`: minutes ahead of `threshold_curve`", spread(ahead("sprt")), None],
        *([f"`{n}`: % of ice-free frost in alarm", spread(found[f"{n} early"], 1), None] for n in names),
    ]
    return markdown(["Figure", f"Ours: median (range) of {LEAD_RUNS} runs", "Published"], rows)


def winter_study() -> str:
    scorer = runpy.run_path(str(WINTER / "score.py"))
    truth, fleet = scorer["read"](WINTER / "truth.csv"), load_fleet(WINTER)
    scada = pl.read_csv(WINTER / "inbox/scada/scada.csv.gz", try_parse_dates=True).rename(
        {"timestamp": "time_utc"}
    )
    default = DetectorSettings().enabled
    others = tuple(name for name in default if name != "deficit")
    cases = {
        "`deficit`": {"enabled": ("deficit",)},
        **{f"`{name}`": {"enabled": (name,), "voters": (name,)} for name in NAMES if name != "deficit"},
        "The default set": {},
        "The default set, with a majority of the others also opening events": {"voters": others},
        "That majority without `deficit`": {"enabled": others, "voters": others},
    }
    figures = ("recall", "precision", "events_per_episode", "loss_error", "season_bias", "median_delay_h")
    rows = []
    for label, detectors in cases.items():
        with analysed(scada, fleet, **detectors) as store:
            result = scorer["score"](truth, store.read(EVENTS).to_dicts())
        digits = [1 if name == "median_delay_h" else 2 for name in figures]
        pairs = zip((result[name] for name in figures), digits, strict=True)
        rows.append([label, *(None if value is None else f"{value:.{d}f}" for value, d in pairs)])
    header = [
        "Detector",
        "Recall",
        "Precision",
        "Events per episode",
        "Loss error",
        "Season bias",
        "Delay, h",
    ]
    return markdown(header, [*rows, ["Target", "≥ 0.95", "≥ 0.90", "≤ 1.3", "≤ 0.20", "within 0.10", "≤ 4"]])


STUDIES = {"ice": ice_study, "lead": lead_study, "winter": winter_study}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("studies", nargs="*", help=f"any of {', '.join(STUDIES)}; by default all")
    parser.add_argument("--write", action="store_true", help=f"also update docs/{PAGE.name}")
    arguments = parser.parse_args()
    chosen = arguments.studies or list(STUDIES)
    if unknown := set(chosen) - set(STUDIES):
        parser.error(f"no study named {', '.join(sorted(unknown))}; choose from {', '.join(STUDIES)}")
    if "winter" in chosen and not WINTER.is_dir():
        parser.error(f"the winter study needs {WINTER}; put it there, or name the other studies")
    for name in chosen:
        began = time.process_time()
        table = STUDIES[name]()
        print(f"{name} ({time.process_time() - began:.0f} CPU-seconds)\n\n{table}\n", flush=True)
        if arguments.write:
            before, _, after = re.split(rf"<!-- /?{name} -->", PAGE.read_text(encoding="utf-8"))
            PAGE.write_text(f"{before}<!-- {name} -->\n{table}\n<!-- /{name} -->{after}", encoding="utf-8")


if __name__ == "__main__":
    main()
