"""What three neighbours show of a change of 8 °C that begins in block 40."""

from types import SimpleNamespace

import numpy as np
import pytest

from app.analysis.blocks import BLOCK_STEPS, Blocks
from app.analysis.detection.findings import SHARED, Deviation, Finding
from app.analysis.detection.neighbours import as_notice, farms_rise, is_left_behind, unless_resting
from app.analysis.kinds.underperformance.comparison import (
    Unexplained,
    anemometer_odds,
    by_better_compass,
    own_loss,
    unexplained,
)
from app.analysis.normal_behaviour.heat.excess import column_of
from app.analysis.normal_behaviour.residuals import Residual

RISE = np.where(np.arange(100) < 40, 0.0, 8.0)


def rise_at(block, residuals):
    """In a calm, the farm's last level is taken to hold."""
    excess = SimpleNamespace(
        model=SimpleNamespace(sensors=["oil"]),
        place=lambda step: step // BLOCK_STEPS,
        common=np.nan_to_num(residuals)[:, None],
        kelvin=[1],
    )
    neighbours = [Blocks(0, [column_of("oil")], residuals[:, None])] * 3
    return farms_rise("oil", block * BLOCK_STEPS, SimpleNamespace(excess=excess, neighbours=neighbours))


def test_one_low_block_does_not_hide_the_farms_rise():
    assert rise_at(60, np.where(np.arange(100) == 59, 1, RISE)) == 8


def test_a_rise_that_came_in_a_calm_counts_once_the_farm_has_run_for_a_day():
    calm = RISE.copy()
    calm[30:60] = np.nan
    assert (rise_at(60, calm[:64]), rise_at(60, calm)) == (0, 8)


def test_a_rise_that_begins_with_the_spike_does_not_excuse_it():
    assert rise_at(40, RISE) == 0


@pytest.mark.parametrize(("shared", "began"), [(RISE, 40), (np.full(100, 8.0), 80), (0 * RISE, 80)])
def test_a_notice_that_is_found_late_begins_when_the_farms_change_did(shared, began):
    ones = np.ones(100)
    context = SimpleNamespace(residual=lambda _: Residual(0, 0 * ones, shared, ones, ones, ones))
    late = Finding("", "", "behaviour", 80 * BLOCK_STEPS, 84 * BLOCK_STEPS, causes=(Deviation("oil", 8),))
    assert as_notice(late, context, SHARED).starts == began * BLOCK_STEPS


@pytest.mark.parametrize(
    ("rests_at", "theirs", "raised"),
    [
        (1.0, [1.08] * 20, None),
        (1.0, [1.08] * 10 + [0.8] * 10, 12),  # two blocks after they have left it
        (1.0, [1.07] * 20, 6),  # none of them has rested there
        (np.nan, [1.08] * 20, 6),  # the sensor never used to rest
    ],
)
def test_a_sensor_is_not_stuck_while_the_farm_rests_at_the_same_new_value(rests_at, theirs, raised):
    own, other = (Blocks(0, ["reading of cos"], np.c_[each]) for each in ([1.08] * 20, theirs))
    model = SimpleNamespace(
        habits=SimpleNamespace(rest_value=[rests_at]), scaling=SimpleNamespace(spread=[0.1])
    )
    context = SimpleNamespace(
        setup=SimpleNamespace(model=model, columns=["cos"]), own=own, neighbours=[other] * 2
    )
    stuck = Finding("", "", "sensor_defect", 0, 6 * BLOCK_STEPS, causes=(Deviation("cos", 0),))
    kept = unless_resting(stuck, context)
    assert (kept and kept.raised // BLOCK_STEPS) == raised


@pytest.mark.parametrize(
    ("farm", "own_later", "expected"),
    [(8, 8, True), (8, 16, False), (0, 8, False)],
    ids=["it stays", "it rises further", "the farm never rose"],
)
def test_a_part_is_not_hot_because_its_neighbours_come_down_from_the_farms_rise(farm, own_later, expected):
    ones, is_later = np.ones(100), np.arange(100) >= 70
    shared, own = np.where(is_later, 0, farm), np.where(is_later, own_later, farm)
    residual = Residual(0, (own - shared) * ones, shared * ones, ones, 2 * ones, ones)
    context = SimpleNamespace(residual=lambda _: residual, is_hot=lambda _: True)
    hot = Finding("", "", "behaviour", 70 * BLOCK_STEPS, 78 * BLOCK_STEPS, causes=(Deviation("oil", 8),))
    assert is_left_behind(hot, context) is expected


@pytest.mark.parametrize("turns", [(-46, 0), (0, -46)])
def test_wakes_stay_in_place_when_one_of_two_compasses_is_turned(turns):
    """The turbine loses 15 % in a wake from the west. From block 600 on, it loses 7 % more in any wind."""
    wind = np.random.default_rng(0).uniform(0, 360, 700)
    is_later = np.arange(700) >= 600
    loss = 0.15 * np.exp(-(((wind - 270) / 25) ** 2)) + 0.07 * (np.arange(700) >= 650)
    first, second = (np.radians(wind + turn * is_later) for turn in turns)
    names = ["offered", "given", "north", "east", "second north", "second east"]

    def spans(loss):
        columns = [
            0.5 + 0 * loss,
            0.5 * (1 - loss),
            *(f(each) for each in (first, second) for f in (np.cos, np.sin)),
        ]
        return Blocks(0, names, np.transpose(columns)[:600]), Blocks(600, names, np.transpose(columns)[600:])

    left = unexplained(own_loss, by_better_compass([spans(loss), spans(0 * loss)])).scored
    assert left[10:50] == pytest.approx(0, abs=0.02) and left[50:] == pytest.approx(0.07, abs=0.02)


@pytest.mark.parametrize(
    ("before", "light_wind", "is_blamed"), [(0, 0.03, True), (0.03, 0.03, False), (0, 0.1, False)]
)
def test_an_anemometer_is_blamed_neither_for_how_it_stood_before_nor_for_light_wind(
    before, light_wind, is_blamed
):
    """A gain of 3 % would explain a loss from block 500 on. Every other block is hardly at part load."""
    is_light = np.arange(600) % 2 == 0
    later = np.where(is_light, light_wind, 0.03 if light_wind == 0.03 else 0)
    wind = Unexplained(np.zeros(600), np.where(np.arange(600) < 500, before, later))
    own = Blocks(0, ["part load"], np.c_[np.where(is_light, 0.1, 1)])
    odds = anemometer_odds(wind, np.arange(500, 600), 0.03, own=(own, own), onset=500)
    assert (odds > 3) is is_blamed
