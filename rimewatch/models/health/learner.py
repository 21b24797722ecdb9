"""Keep a network up to date from a sample of bounded size, and choose how large it should be."""

from dataclasses import dataclass, field

import numpy as np

from rimewatch.fleet.settings.health import HealthSettings
from rimewatch.models.health.network import OUTPUT, SIZES, WIND, Network, fit_network
from rimewatch.models.packing import packable
from rimewatch.models.series import Floats

MOST_EXAMPLES, LEAST_EXAMPLES = 5000, 300
MEMORY_DAYS = 730
REFIT_DAYS = 60
ONE_LAYER_CHOICES = ((5,), (10,), (15,), (20,), (30,))
TWO_LAYER_CHOICES = ((6, 4), (9, 6), (13, 8), (18, 12))
REPEATS = 3


def search_sizes(examples: Floats, kind: str) -> tuple[int, ...]:
    """Return the size with the best error and generalisation factor (Karlsson 2015, equations 5.1-5.2)."""
    choices = TWO_LAYER_CHOICES if kind == "two_layer" else ONE_LAYER_CHOICES
    errors = np.empty((len(choices), REPEATS, 3))
    for repeat in range(REPEATS):
        shuffled = np.random.default_rng(repeat).permutation(examples)
        parts = np.split(shuffled, [int(0.6 * len(examples)), int(0.8 * len(examples))])
        for k, sizes in enumerate(choices):
            network = fit_network(parts[0], kind, sizes, repeat)
            errors[k, repeat] = [np.abs(network.step(part) - part[:, OUTPUT]).mean() for part in parts]
    return choices[best_size(errors)]


def best_size(errors: Floats) -> int:
    """Choose from mean absolute errors by size, repeat and set (training, test, validation)."""
    medians = [np.median(each, axis=1) for each in (errors.mean(axis=2), errors.std(axis=2))]
    return int(np.argmin(sum(median / max(median.max(), 1e-12) for median in medians)))


@packable
@dataclass
class Learner:
    """The last column of `pool` is an example's claim to stay: random, and falling with age."""

    pool: Floats = field(default_factory=lambda: np.empty((0, OUTPUT + 2), np.float16))
    network: Network | None = None
    sizes: list[int] = field(default_factory=list)
    days: int = 0
    fitted_at_days: int = 0
    searched_at_days: int = 0

    def learn(self, examples: Floats, days: int, settings: HealthSettings) -> None:
        """Take in the examples of some more days, and fit the network anew once enough are new."""
        self.days += days
        # Strong winds are rare, and would otherwise be lost from the sample.
        claim = np.random.default_rng(self.days).gumbel(size=len(examples))
        claim += 0.25 * np.maximum(examples[:, WIND] - 9, 0)
        older = self.pool.astype(float)
        older[:, -1] -= days / MEMORY_DAYS
        pool = np.vstack([older, np.column_stack([examples, claim])])
        self.pool = pool[np.argsort(-pool[:, -1], kind="stable")[:MOST_EXAMPLES]].astype(np.float16)
        is_due = self.days - self.fitted_at_days >= min(self.fitted_at_days / 2, REFIT_DAYS)
        if len(self.pool) < LEAST_EXAMPLES or not len(examples) or not is_due:
            return
        examples, self.fitted_at_days = self.pool[:, :-1].astype(float), self.days
        if settings.search_sizes and self.days >= 3 * self.searched_at_days:
            self.sizes, self.searched_at_days = list(search_sizes(examples, settings.reference)), self.days
        self.network = fit_network(examples, settings.reference, self.sizes or SIZES[settings.reference])
