"""The detectors that fleet.toml turns on, and their vote."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from rimewatch.fleet.faults import contained
from rimewatch.fleet.settings.detectors import DetectorSettings
from rimewatch.models.conditions.operation import JUDGED_ABOVE, is_limited
from rimewatch.models.detectors.cusum import Cusum
from rimewatch.models.detectors.interface import Cycle, Detector, StandAside, Verdict
from rimewatch.models.detectors.knn import Knn
from rimewatch.models.detectors.lookup import Lookup
from rimewatch.models.detectors.mcusum import Mcusum
from rimewatch.models.detectors.mewma import Mewma
from rimewatch.models.detectors.pca import Pca
from rimewatch.models.detectors.power_ratio import PowerRatio
from rimewatch.models.detectors.residuals import Normaliser
from rimewatch.models.detectors.sprt import Sprt
from rimewatch.models.detectors.sprt_published import PublishedSprt
from rimewatch.models.detectors.threshold_curve import ThresholdCurve
from rimewatch.models.series import Bools

TABLES = "look-up tables"


def all_detectors(settings: DetectorSettings) -> dict[str, Detector]:
    """Return every detector by the name that its columns carry in `scores`."""
    return {
        "sprt": Sprt(settings.sprt),
        "sprt_published": PublishedSprt(settings.sprt_published),
        "threshold_curve": ThresholdCurve(settings.threshold_curve),
        "power_ratio": PowerRatio(settings.power_ratio),
        "lookup": Lookup(settings.lookup),
        "cusum": Cusum(settings.cusum),
        "mcusum": Mcusum(settings.mcusum),
        "mewma": Mewma(settings.mewma),
        "pca": Pca(settings.pca),
        "knn": Knn(settings.knn),
    }


class Panel:
    """Runs the enabled detectors on one turbine at a time, and updates that turbine's `state` in place.

    The state starts empty. It holds `models` and `memories` by detector, `notes` on the last cycle scored,
    `faults` of the last training, and `lent_by` while the models are a sister's. A detector that breaks
    gives no verdict, and the notes say so.
    """

    def __init__(self, settings: DetectorSettings) -> None:
        self.settings = settings
        self.detectors: dict[str, Detector] = {
            name: d for name, d in all_detectors(settings).items() if name in settings.enabled
        }
        self.names = list(self.detectors)
        self.normaliser = (
            Normaliser(settings) if any(d.needs_residuals for d in self.detectors.values()) else None
        )

    def score(self, state: dict[str, Any], cycle: Cycle) -> dict[str, Verdict]:
        """Return the verdicts of the detectors that can judge this cycle."""
        models, memories = state.get("models", {}), state.get("memories", {})
        cycle, verdicts, carried = _judging_unpriced_rows(cycle), {}, {}
        notes: dict[str, str] = {}
        no_tables = None
        if self.normaliser:
            no_tables = "the look-up tables broke"
            with contained(notes, TABLES):
                try:
                    residuals, carried[TABLES], notes[TABLES] = self.normaliser.score(
                        models.get(TABLES), memories.get(TABLES), cycle
                    )
                    cycle, no_tables = replace(cycle, residuals=residuals), None
                except StandAside as reason:
                    # The exception itself would keep every caller's arrays alive, through its traceback.
                    no_tables = str(reason)
        for name, detector in self.detectors.items():
            with contained(notes, name):
                try:
                    if no_tables and detector.needs_residuals:
                        raise StandAside(no_tables)
                    verdicts[name], carried[name] = detector.score(
                        models.get(name), memories.get(name), cycle
                    )
                    notes[name] = verdicts[name].note
                except StandAside as reason:
                    notes[name] = f"stands aside, {reason}"
        notes |= {f"training of {name}": note for name, note in state.get("faults", {}).items()}
        if "lent_by" in state:
            notes["all"] = f"models lent by {state['lent_by']}"
        state["memories"], state["notes"] = carried, _in_words(notes)
        return verdicts

    def vote(self, verdicts: Mapping[str, Verdict], cycle: Cycle) -> Bools:
        """Return where enough voters agree, in frost. One that stands aside counts against."""
        voters, votes = self.settings.voters, np.zeros(cycle.rows.length, int)
        for name in voters:
            votes += verdicts[name].alarm if name in verdicts else 0
        return cycle.cold & (votes >= (self.settings.votes_needed or len(voters) // 2 + 1))

    def train(self, state: dict[str, Any], cycle: Cycle, clean: Bools, rebuilt: bool, changed: bool) -> None:
        """Learn from a finished cycle's ice-free rows, unless the baseline was held.

        `changed` says that the turbine was modified, so that what was learnt before no longer holds.
        """
        if changed:
            state.pop("models", None)
            state.pop("lent_by", None)
        if not rebuilt or not clean.any():
            return
        cycle, models = _judging_unpriced_rows(cycle), dict(state.get("models", {}))
        lent = None
        if state.pop("lent_by", None) is not None:
            lent, models = models.get(TABLES), {}
        # A model whose training breaks stays as it was.
        faults: dict[str, str] = {}
        if self.normaliser:
            with contained(faults, TABLES):
                earlier = self.normaliser.seeded_from(lent, cycle.rows) if lent else models.get(TABLES)
                models[TABLES], reference = self.normaliser.train(earlier, cycle, clean)
                cycle = replace(cycle, residuals=reference)
        for name, detector in self.detectors.items():
            with contained(faults, name):
                models[name] = detector.train(models.get(name), cycle, clean)
        state["models"], state["faults"] = models, faults

    def lend(self, state: dict[str, Any], sister: Mapping[str, Any], sister_id: str) -> None:
        """Give a turbine with no models of its own those of a sister. They seed its tables later."""
        if "models" in sister:
            state["models"], state["lent_by"] = sister["models"], sister_id


def _judging_unpriced_rows(cycle: Cycle) -> Cycle:
    """With no baseline no row counts as free, yet a seeded table can judge those that run normally."""
    rows, rated_kw = cycle.rows, cycle.turbine.rated_power_kw
    unpriced = np.isnan(rows["expected_power_kw"]) & (rows["power_kw"] > JUDGED_ABOVE * rated_kw)
    if not unpriced.any():
        return cycle
    normal = ~is_limited(rows, rated_kw) & ~rows.in_state("fault", "maintenance")
    return replace(cycle, free=cycle.free | (unpriced & normal))


def _in_words(notes: Mapping[str, str]) -> str | None:
    by_note: dict[str, list[str]] = {}
    for name, note in notes.items():
        by_note.setdefault(note, []).append(name)
    return "; ".join(f"{', '.join(names)}: {note}" for note, names in by_note.items() if note) or None
