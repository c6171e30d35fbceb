"""The verdict on a repair, from residuals alone."""

import numpy as np
import pytest

from app.analysis.blocks import BLOCK_STEPS
from app.analysis.detection.facts import CauseOut, Facts
from app.analysis.detection.history import Outcome, Verdict
from app.analysis.detection.verdicts import judge_by_residuals
from app.analysis.normal_behaviour.residuals import Residual
from app.grid import time_of
from app.vocabulary import Trend


@pytest.mark.parametrize(("winding", "outcome"), [(10, Outcome.DID_NOT_WORK), (0, Outcome.TOO_EARLY)])
def test_in_light_wind_a_second_sensor_can_show_that_a_repair_did_not_work(winding, outcome):
    """The bearing was hot only under load, and there has been none since the repair."""
    load, ones = np.repeat([0.9, 0.1], 50), np.ones(100)
    after = {"bearing": 0, "winding": winding}
    causes = [CauseOut(sensor=name, importance=0.5, deviation=10, unit="°C") for name in after]
    facts = Facts("behaviour", "", causes, Trend.STEADY, {}, time_of(0), None)

    def read(sensor, window):
        return Residual(0, np.repeat([10.0, after[sensor]], 50), 0 * ones, load, 3 * ones, ones)

    plain, since = (
        Verdict(Outcome.DID_NOT_WORK, "it fires"),
        (time_of(50 * BLOCK_STEPS), time_of(100 * BLOCK_STEPS)),
    )
    assert judge_by_residuals(plain, facts, None, since, is_lasting=True, read=read).outcome is outcome
