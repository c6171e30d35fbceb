"""The verdict on a repair at noon of day 10, for a generator whose alert ended on day 18."""

from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import numpy as np
import pytest

from app.analysis.blocks import BLOCK_STEPS, Blocks
from app.analysis.detection.facts import CauseOut, Facts
from app.analysis.normal_behaviour.residuals import Residual
from app.analysis.registry import kind_named
from app.grid import step_at
from app.vocabulary import Trend

START = datetime(2024, 1, 1, tzinfo=UTC)
REPAIR, END, NOW = (START + timedelta(days=days) for days in (10.5, 18, 20))


def residual(before, after, error):
    ones = np.ones(160)
    values = np.where(np.arange(160) < 84, before, after) * ones
    return Residual(step_at(START) // BLOCK_STEPS, values, 0 * ones, ones, error * ones, np.nan * ones)


@pytest.mark.parametrize(("left", "expected"), [(1, "worked"), (8, "did_not_work")])
def test_the_sensor_that_showed_a_fault_most_clearly_decides_on_its_repair(left, expected):
    residuals = {"bearing": residual(14, 8, error=7), "winding": residual(9, left, error=2)}
    causes = [
        CauseOut(sensor=name, importance=0.5, deviation=each.values[0], unit="°C", component="Generator")
        for name, each in residuals.items()
    ]
    verdict = kind_named("behaviour").judge_repair(
        Facts("behaviour", "", causes, Trend.STEADY, {}, START, END),
        SimpleNamespace(residual=lambda sensor, _: residuals[sensor]),
        (REPAIR, NOW),
    )
    assert (verdict.outcome, verdict.deviation) == (expected, 8)
    assert f"of winding was +9 °C just before it, and +{left} °C after" in verdict.reason


def judged(residuals, end=END):
    causes = [
        CauseOut(sensor=name, importance=0.5, deviation=9, unit="°C", component="Generator")
        for name in residuals
    ]
    history = SimpleNamespace(residual=lambda sensor, _: residuals[sensor])
    facts = Facts("behaviour", "", causes, Trend.STEADY, {}, START, end)
    return kind_named("behaviour").judge_repair(facts, history, (REPAIR, NOW))


def test_a_deviation_that_had_gone_before_the_repair_proves_nothing():
    verdict = judged({"bearing": residual(-0.8, -0.6, error=2)}, end=START + timedelta(days=3))
    assert (verdict.outcome, verdict.is_final, "°C" in verdict.reason) == ("too_early", True, False)


def test_the_verdict_names_the_sensor_that_keeps_a_repaired_alert_firing():
    verdict = judged({"bearing": residual(9, 0.5, error=2), "winding": residual(6, 6, error=2)}, end=None)
    assert verdict.outcome == "did_not_work" and verdict.reason.endswith("but winding still deviates")


@pytest.mark.parametrize("end", [END, None])
def test_a_repair_after_which_the_heat_came_back_did_not_work(end):
    relapse = residual(9, 0, error=2)
    relapse.values[110:144] = 9
    verdict = judged({"bearing": relapse}, end)
    assert verdict.outcome == "did_not_work" and verdict.reason.endswith("but it came back")


def test_sizes_that_contradict_an_alerts_end_are_not_quoted_for_it():
    late = residual(9, 9, error=2)
    late.values[100:] = 0
    verdict = judged({"bearing": late}, end=START + timedelta(days=12.5))
    assert (verdict.outcome, verdict.reason) == ("worked", "the alert is over")


def test_the_rows_after_a_second_repair_end_the_alert_there_and_not_at_the_first():
    """The heat shows only at full load, and from day 8 to day 14 there is hardly any."""
    cooler, first = residual(9, 0, error=2), step_at(START)
    cooler.values[64:], cooler.load[64:112] = 0, 0.1
    ((_, _, ends),) = cooler.showing(first, first, None, 1, [first + 9 * 144, first + 13 * 144])
    assert ends == first + 13 * 144


@pytest.mark.parametrize(("after", "end", "expected"), [(14, None, "did_not_work"), (3, REPAIR, "worked")])
def test_a_day_of_wind_decides_on_the_repair_of_a_yaw_error(after, end, expected):
    angles = residual(14, after, error=7)
    history = SimpleNamespace(blocks=lambda _: Blocks(angles.first, ["yaw error"], np.c_[angles.values[:92]]))
    vane = CauseOut(sensor="vane", importance=1, deviation=14, unit="°")
    facts = Facts("misalignment", "", [vane], Trend.STEADY, {}, START, end)
    verdict = kind_named("misalignment").judge_repair(facts, history, (REPAIR, REPAIR + timedelta(days=1)))
    assert (verdict.outcome, verdict.deviation) == (expected, after)


@pytest.mark.parametrize(("held_for", "expected"), [(2, "too_early"), (30, "did_not_work")])
def test_a_power_limit_that_holds_a_day_after_its_repair_was_not_lifted(held_for, expected):
    seen = REPAIR + timedelta(hours=held_for)
    facts = Facts("derating", "", [], Trend.STEADY, {}, START, None, evidence_until=seen)
    assert kind_named("derating").judge_repair(facts, None, (REPAIR, NOW)).outcome == expected


def test_a_power_limit_that_never_showed_again_was_lifted_however_late_the_wind_proved_it():
    facts = Facts("derating", "", [], Trend.STEADY, {}, START, END, evidence_until=REPAIR)
    assert kind_named("derating").judge_repair(facts, None, (REPAIR, NOW)).outcome == "worked"


@pytest.mark.parametrize(("winding", "bearing", "ends"), [(0, 5, True), (8, 5, False), (0, 8, False)])
def test_a_rough_sensor_within_its_error_ends_with_the_repair_that_a_clear_one_shows(winding, bearing, ends):
    first, repair = step_at(START), step_at(REPAIR)
    spans = residual(8, bearing, error=7).showing(
        first, first, None, 1, [repair], companions=[residual(9, winding, error=2)]
    )
    assert spans == [(first, first, repair if ends else None)]


@pytest.mark.parametrize(("blocks", "episodes"), [(8, 1), (16, 2)])
def test_after_a_repair_one_warm_day_is_no_relapse_and_two_are(blocks, episodes):
    heat, first = residual(9, 0, error=2), step_at(START)
    heat.values[110 : 110 + blocks] = 9
    assert len(heat.showing(first, first, None, 1, [step_at(REPAIR)])) == episodes


def test_heat_that_fires_on_at_other_loads_than_before_was_not_repaired():
    heat = residual(9, 9, error=2)
    heat.load[84:] = 0.1
    assert judged({"bearing": heat}, end=None).outcome == "did_not_work"
