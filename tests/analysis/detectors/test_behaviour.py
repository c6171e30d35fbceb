"""How sensors are grouped into episodes, from levels that are given outright."""

import numpy as np

from app.analysis.autoencoder.cusum import Behaviour, Window
from app.analysis.autoencoder.episodes import SensorBias
from app.analysis.autoencoder.parameters import PARAMETERS

SENSORS = ["front_bearing", "rear_bearing", "converter", "choke", "vibration"]
PARTS = np.array([0, 0, 1, 1, 2])
PACE = np.array([PARAMETERS.thermal_weight] * 4 + [PARAMETERS.other_weight])


def followed(*stretches):
    """Each stretch is its producing days and its levels. Gives the state at the end, and the ended episodes."""
    behaviour, ended = Behaviour(), []
    for days, named in stretches:
        levels = np.array([named.get(sensor, 0.0) for sensor in SENSORS])
        for _ in range(round(days * PARAMETERS.windows_per_day)):
            now = 12 * behaviour.windows
            window = Window(
                now,
                now + 12,
                levels,
                PACE,
                lambda n, by=levels: SensorBias(n, by[n], 0.1),
                lambda _, at=now: at,
            )
            ended += behaviour.observe(window, PARTS)
    return behaviour, ended


def episodes_of(*stretches):
    """The sensors of each episode, and its first day."""
    behaviour, ended = followed(*stretches)
    episodes = sorted([*ended, *behaviour.episodes], key=lambda episode: episode.raised)
    return [({SENSORS[sensor] for sensor in each.sensors}, each.raised // 144) for each in episodes]


def test_sensors_that_go_on_without_the_first_cause_share_one_new_episode():
    rest = {"converter": 2, "choke": 2}
    first, second = episodes_of((3, {"front_bearing": 3, **rest}), (5, rest))
    assert "front_bearing" in first[0]
    assert second == ({"converter", "choke"}, 5)


def test_a_corrected_day_within_a_long_episode_leaves_no_trace_months_later():
    first, second = (
        followed((5, {"converter": 3}), (1, {"converter": level}), (90, {"converter": 4}))[0]
        for level in (3, 2)
    )
    assert first.episodes and first == second


def test_a_cause_that_comes_back_within_a_week_keeps_its_episode():
    hot = {"rear_bearing": 2}
    assert episodes_of((1, hot), (6, {}), (1, hot)) == [({"rear_bearing"}, 0)]
    assert len(episodes_of((1, hot), (9, {}), (1, hot))) == 2


def test_a_companion_that_comes_back_after_days_gets_its_own_episode():
    hot = {"front_bearing": 3}
    episodes = episodes_of((2, {**hot, "converter": 2}), (5, hot), (2, {**hot, "converter": 2}))
    assert episodes == [({"front_bearing"}, 0), ({"converter"}, 7)]


def test_a_neighbour_that_looks_cool_beside_a_hot_bearing_joins_its_episode():
    episodes = episodes_of((5, {"front_bearing": 3}), (5, {"front_bearing": 3, "rear_bearing": -1.5}))
    assert episodes == [({"front_bearing", "rear_bearing"}, 0)]


def test_a_bearing_that_heats_beside_a_cool_one_gets_its_own_episode():
    episodes = episodes_of((5, {"rear_bearing": -2}), (5, {"front_bearing": 3, "rear_bearing": -2}))
    assert episodes == [({"rear_bearing"}, 0), ({"front_bearing"}, 5)]


def test_an_odd_half_day_raises_an_episode_for_a_temperature_but_not_for_vibration():
    assert episodes_of((0.5, {"converter": 2.5}), (2, {})) == [({"converter"}, 0)]
    assert episodes_of((0.5, {"vibration": 2.5}), (2, {})) == []
    assert episodes_of((2, {"vibration": 2.5})) == [({"vibration"}, 0)]
