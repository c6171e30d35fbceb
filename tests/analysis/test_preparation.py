import numpy as np
import pandas as pd
import pytest

from app.analysis.autoencoder.fitting import fit_autoencoder
from app.analysis.autoencoder.network import Autoencoder, Recipe
from app.analysis.autoencoder.preparation import reasons_to_drop, without_glitches
from app.analysis.autoencoder.tuning import search_recipe
from app.analysis.normal_behaviour import training
from app.vocabulary import SensorRole, SensorTraits


def test_counters_constants_and_sparse_sensors_are_dropped_with_a_reason():
    ramp = np.arange(100.0)
    signals = pd.DataFrame({"energy": ramp, "flat": 1.0, "unwanted": ramp, "gappy": ramp, "sparse": ramp})
    signals.loc[:19, "gappy"] = signals.loc[:20, "sparse"] = np.nan
    traits = dict.fromkeys(signals, SensorTraits()) | {"energy": SensorTraits(role=SensorRole.COUNTER)}
    reasons = reasons_to_drop(signals, traits, excluded=["unwanted"])
    assert list(reasons) == ["energy", "flat", "unwanted", "sparse"]
    assert reasons["sparse"] == "Missing in 21% of the reference rows."


def test_a_glitch_is_removed_and_an_ordinary_extreme_is_kept():
    values = np.concatenate([np.linspace(20, 80, 998), [110, 6553.5]])[:, None]
    assert np.flatnonzero(np.isnan(without_glitches(values))).tolist() == [999]


def test_the_gradient_matches_finite_differences():
    random, sizes = np.random.default_rng(0), [(5, 9), (9, 3), (3, 9), (9, 5)]
    network = Autoencoder(
        tuple(random.normal(size=size) for size in sizes),
        tuple(random.normal(size=size[1]) for size in sizes),
    )
    row, upstream = random.normal(size=(2, 1, 5))
    slopes = (network.residuals(row + 1e-6 * np.eye(5)) - network.residuals(row)) @ upstream[0] / 1e-6
    assert network.residual_gradient(row, upstream)[0] == pytest.approx(slopes, rel=1e-4)


@pytest.fixture(scope="module")
def rows():
    random = np.random.default_rng(0)
    return (random.normal(size=(2000, 3)) @ random.normal(size=(3, 12)) / 2).astype(np.float32)


def test_the_same_seed_gives_the_same_network_and_another_seed_another(rows):
    first, again, other = (
        fit_autoencoder(rows, Recipe(16, 4, 0.01, steps=30), seed).weights[0] for seed in (1, 1, 2)
    )
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


def test_the_search_improves_on_a_poor_recipe(rows):
    poor = Recipe(16, 2, learning_rate=0.0005, steps=60)
    found = search_recipe(rows[:1500], rows[1500:], poor, trials=5, seed=0)
    before, after = (np.std(fit_autoencoder(rows, recipe, 0).residuals(rows)) for recipe in (poor, found))
    assert after < 0.7 * before


def test_a_fit_that_collapses_is_tried_again_more_gently(monkeypatch):
    random = np.random.default_rng(0)
    signals = pd.DataFrame(random.normal(size=(2200, 2)) @ random.normal(size=(2, 6)), columns=list("abcdef"))
    signals += random.normal(scale=0.05, size=signals.shape)
    monkeypatch.setattr(
        training, "default_recipe", lambda sensors: Recipe(16, 3, learning_rate=2.0, steps=150)
    )
    normal, traits = np.ones(2200, bool), dict.fromkeys(signals, SensorTraits())
    trained = training.learn_model(
        training.Reference(signals, traits, {}, np.zeros(2200, np.uint8), normal, ~normal)
    )
    assert trained.recipe.learning_rate < 2.0
    assert trained.validation.held_out_rmse < 0.8


def test_a_column_that_tells_the_time_is_no_sensor():
    stamps = pd.date_range("2024-03-10", periods=42 * 144, freq="10min", tz="UTC")
    local, chance = stamps.tz_convert("Europe/Berlin"), np.random.default_rng(0)
    clocks = {
        name: getattr(local, name)
        for name in ("month", "day", "hour", "minute", "day_of_week", "day_of_year")
    }
    clocks |= {"sine": np.sin(local.hour / 24 * 2 * np.pi), "serial": 45_000 + np.arange(len(stamps)) / 144}
    air = (
        (10 + 5 * np.sin(local.hour / 24 * 2 * np.pi) + chance.normal(0, 0.1, len(stamps)).cumsum())
        .to_numpy()
        .round()
    )
    signals = pd.DataFrame(
        {name: np.asarray(each, float) for name, each in (clocks | {"air": air}).items()}, stamps
    )
    producing = signals[np.repeat(chance.random(42 * 8) < 0.7, 18)]
    reasons = reasons_to_drop(producing, dict.fromkeys(signals, SensorTraits()))
    assert reasons == dict.fromkeys(clocks, "It follows the clock or the calendar.")
