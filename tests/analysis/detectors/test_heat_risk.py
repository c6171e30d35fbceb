"""The severity of a winding that rises 80 °C at full load, so that 7.2 °C is the least that matters."""

from types import SimpleNamespace

import numpy as np
import pytest

from app.analysis.detection.findings import Deviation, Finding
from app.analysis.detection.heat_risk import HeatFigures, grade_heat
from app.analysis.normal_behaviour.residuals import Residual

HIGHEST = 120


def severity(excess, days, *, peak=100, error=2, shared=0):
    blocks = np.ones(round(8 * days))
    residual = Residual(0, excess * blocks, shared * blocks, blocks, error * blocks, peak * blocks)
    traits = SimpleNamespace(unit="°C", component="Generator", description="")
    context = SimpleNamespace(
        setup=SimpleNamespace(traits_of=lambda _: traits, sensitivity=1),
        limit_of=lambda _: None,
        residual=lambda _: residual,
    )
    figures = HeatFigures(worst=excess, lasting=excess, usual_rise=80, peak=peak, highest_known=HIGHEST)
    causes = (Deviation("winding", excess),)
    finding = Finding("", "", "behaviour", 0, 18, None, causes, evidence=(0, 144), figures=figures.named())
    return grade_heat(finding, ["heat_model"], context)[0]


@pytest.mark.parametrize(("days", "expected"), [(3, "info"), (30, "warning")])
def test_heat_that_stays_is_graver_than_the_same_for_some_days(days, expected):
    assert severity(12, days) == expected


@pytest.mark.parametrize(("error", "expected"), [(2, "critical"), (9, "warning")])
def test_a_reading_over_the_highest_counts_as_far_as_the_excess_surely_accounts_for_it(error, expected):
    assert severity(12, 3, peak=HIGHEST + 10, error=error) == expected


def test_a_reading_over_the_highest_does_not_count_as_far_as_the_whole_farm_has_risen():
    assert severity(20, 3, peak=HIGHEST + 10) == "critical"
    assert severity(20, 3, peak=HIGHEST + 10, shared=8) == "warning"


@pytest.mark.parametrize(("days", "expected"), [(0.25, "warning"), (1, "critical")])
def test_much_heat_under_the_highest_is_critical_after_a_day_of_running(days, expected):
    assert severity(45, days) == expected


@pytest.mark.parametrize(("days", "expected"), [(1, "info"), (4, "warning")])
def test_heat_within_the_models_error_takes_days_to_become_a_warning(days, expected):
    assert severity(16, days, error=25) == expected
