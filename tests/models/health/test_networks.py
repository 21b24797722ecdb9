import numpy as np
import pytest

from rimewatch.fleet.settings.health import HealthSettings
from rimewatch.models.health import learner
from rimewatch.models.health.network import SIZES, examples_of, fit_network
from rimewatch.models.packing import pack, unpack
from rimewatch.models.rows import Rows


def weather(count, seed):
    """Power follows wind and turbulence, with errors that last, as real ones do."""
    rng, hours = np.random.default_rng(seed), np.arange(count)
    wind = 9 + 4.5 * np.sin(hours / 37 + seed) + rng.normal(0, 0.4, count)
    turbulence = rng.uniform(0.05, 0.2, count)
    true_kw = 2000 / (1 + np.exp(9 - wind * (1 + turbulence - 0.125)))
    error_kw = np.convolve(rng.normal(0, 5, count), np.ones(8), "same")
    signals = {
        "wind_speed_ms": wind,
        "normalised_wind_ms": wind.copy(),
        "wind_speed_std_ms": wind * turbulence,
        "air_c": rng.uniform(5, 15, count),
        "nacelle_direction_deg": rng.uniform(180, 360, count),
        "power_kw": true_kw + error_kw,
    }
    return Rows(0, count, 600, signals), true_kw


def examples(count=1500, seed=0):
    rows = weather(count, seed)[0]
    return examples_of(rows, rows["power_kw"], np.arange(count) % 50 > 3)


@pytest.fixture(scope="module", params=SIZES)
def network(request):
    return fit_network(examples(), request.param, SIZES[request.param])


def test_a_network_learns_what_wind_alone_cannot_tell(network):
    rows, true_kw = weather(800, 1)
    by_wind_kw = network.first_guess.look_up(rows["wind_speed_ms"])[0]
    assert np.abs(network.predict(rows)[0] - true_kw).mean() < 0.25 * np.abs(by_wind_kw - true_kw).mean()


def test_measured_power_never_reaches_the_prediction(network):
    rows = weather(300, 1)[0]
    short = rows.adding(power_kw=0.8 * rows["power_kw"])
    assert np.array_equal(network.predict(short)[0], network.predict(rows)[0])


def test_gaps_and_missing_inputs_cost_only_the_rows_without_wind(network):
    rows, true_kw = weather(800, 1)
    rows["normalised_wind_ms"][100:130] = np.nan
    rows["air_c"][200:400] = rows["nacelle_direction_deg"][300:500] = np.nan
    rows["wind_speed_std_ms"][700:] = np.nan
    power_kw = network.predict(rows)[0]
    assert list(np.flatnonzero(np.isnan(power_kw))) == list(range(100, 130))
    assert np.abs(power_kw - true_kw)[130:700].mean() < 20


def test_rows_outside_the_training_conditions_are_marked(network):
    rows = weather(100, 0)[0]
    rows["normalised_wind_ms"][10], rows["air_c"][20], rows["nacelle_direction_deg"][30] = 22, -10, 90
    assert list(np.flatnonzero(network.predict(rows)[1])) == [10, 20, 30]


def test_a_stored_network_predicts_the_same(network):
    rows = weather(100, 1)[0]
    assert np.array_equal(unpack(pack(network)).predict(rows)[0], network.predict(rows)[0])


def test_the_best_size_weighs_error_and_generalisation_alike():
    overfitted, balanced, coarse = [1, 9, 8], [7, 7, 7.5], [20, 20, 20]
    unlucky = [90, 99, 80]
    errors = np.array([[overfitted] * 3, [balanced, balanced, unlucky], [coarse] * 3])
    assert learner.best_size(errors) == 1


def test_the_search_sets_the_size_of_the_network():
    taught = learner.Learner()
    taught.learn(examples(400), 15, HealthSettings(reference="two_layer", search_sizes=True))
    assert tuple(taught.sizes) in learner.TWO_LAYER_CHOICES
    assert [len(biases) for biases in taught.network.biases] == [*taught.sizes, 1]


def test_the_sample_stays_bounded_and_keeps_old_and_new():
    taught = learner.Learner()
    for mark in (1, 2):
        given = examples(5000, mark)
        given[:, 2] = mark
        taught.learn(given, 30, HealthSettings(reference="one_layer"))
    assert len(taught.pool) == learner.MOST_EXAMPLES
    assert 0.5 < np.mean(taught.pool[:, 2] == 2) < 0.6
