"""The verdict on a repair at noon of day 10, for a generator whose alert ended on day 18."""

from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import numpy as np
import pytest

from app.analysis.blocks import BLOCK_STEPS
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
