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
