"""The autoencoder, the sensor checks and the data link, as scoring runs them."""

from itertools import pairwise

import numpy as np
import pytest
import safetensors.numpy
from hypothesis import given, settings
from hypothesis import strategies as st

from app.analysis.normal_behaviour.inputs import AcceptedBias
from app.vocabulary import AlertKind, Assessment, Trend
from tests.analysis.detectors.turbine import (
    BEARING,
    FIRST,
    TRANSFORMER,
    day_of,
    days,
    follow,
    in_order,
    later,
    start_runner,
)

WINDINGS = [f"generator_winding_{phase}_temperature" for phase in (1, 2, 3)]


def test_a_healthy_turbine_raises_nothing(trained):
    assert follow(trained, later())[0] == []


def test_an_offset_gets_one_finding_with_its_sensor_size_start_and_end(trained):
    signals = later()
    signals.loc[days(5, 12), BEARING] += 6
    (finding,), _ = follow(trained, signals)
    assert finding.sensors == [BEARING]
    assert finding.causes[0].size == pytest.approx(6, abs=0.8)
    assert day_of(finding.starts) == pytest.approx(5, abs=0.3)
    assert 5 < day_of(finding.raised) < 6.5
    assert day_of(finding.ends) == pytest.approx(12.3, abs=1)


def test_a_drift_is_rising_and_a_step_is_steady(trained):
    signals = later()
    signals.loc[days(30), BEARING] += np.linspace(0, 14, 20 * 144)
    signals.loc[days(20), TRANSFORMER] += 10
    step, drift = follow(trained, signals)[0]
    assert (step.trend, drift.trend) == (Trend.STEADY, Trend.RISING)
    assert drift.causes[0].size == pytest.approx(13.5, abs=1.5)


def test_a_fault_stays_one_finding_through_a_long_stop_and_a_gap(trained):
    signals = later()
    signals.loc[days(3), BEARING] += 8
    stopped = signals[signals["active_power"] <= 0]
    signals.loc[days(10, 22)] = stopped.sample(12 * 144, replace=True, random_state=0).to_numpy()
    signals.loc[days(28, 40)] = np.nan
    fault, gap = follow(trained, signals)[0]
    assert (fault.sensors, fault.ends) == ([BEARING], None)
    assert (gap.kind, day_of(gap.starts), day_of(gap.ends)) == (AlertKind.DATA_GAP, 28, 40)


def test_a_second_fault_opens_its_own_finding_while_the_first_is_firing(trained):
    signals = later()
    signals.loc[days(3), TRANSFORMER] += 25
    signals.loc[days(20, 27), BEARING] += 6
    first, second = follow(trained, signals)[0]
    assert [first.sensors, second.sensors] == [[TRANSFORMER], [BEARING]]
    assert first.ends is None


def test_three_phases_that_warm_together_share_a_finding(trained):
    signals = later()
    signals.loc[days(10), WINDINGS] += 12
    (finding,), _ = follow(trained, signals)
    assert sorted(finding.sensors) == WINDINGS


def test_a_stuck_sensor_is_one_defect_and_hides_no_other_fault(trained):
    signals = later()
    signals.loc[days(5), "nacelle_temperature"] = 70.0
    signals.loc[days(20), BEARING] += 6
    defect, fault = follow(trained, signals)[0]
    assert (defect.kind, defect.detail) == (AlertKind.SENSOR_DEFECT, "stuck")
    assert [defect.sensors, fault.sensors] == [["nacelle_temperature"], [BEARING]]


@pytest.mark.parametrize("sensor", ["active_power", "wind_speed", "ambient_temperature", TRANSFORMER])
def test_a_missing_sensor_neither_blinds_nor_floods(trained, sensor):
    signals = later()
    signals.loc[days(5), sensor] = np.nan
    signals.loc[days(20), BEARING] += 8
    defect, fault = follow(trained, signals)[0]
    assert (defect.detail, defect.sensors, fault.sensors) == ("missing", [sensor], [BEARING])


def test_repeated_rows_are_a_data_gap_and_never_assessed(trained):
    signals = later()
    signals.loc[days(10, 13)] = signals.loc[days(9, 10)].iloc[-1].to_numpy()
    (gap,), trace = follow(trained, signals)
    assert (gap.kind, gap.detail, day_of(gap.raised)) == (AlertKind.DATA_GAP, "repeated", 10.25)
    assert set(trace.assessment[10 * 144 : 13 * 144]) == {Assessment.REPEATED}


def test_curtailment_that_no_log_reports_is_not_assessed(trained):
    signals = later()
    windy = signals["wind_speed"].between(9, 14) & (signals["active_power"] > 1000)
    signals.loc[windy, "active_power"] *= 0.5
    signals.loc[windy, "pitch_angle"] += 9
    findings, trace = follow(trained, signals)
    assert findings == []
    assert not (trace.assessment[windy] == Assessment.ASSESSED).any()


def test_a_heat_wave_is_weather_but_one_hot_thermometer_is_a_fault(trained):
    everywhere, alone = later(), later()
    everywhere.loc[days(10, 15), everywhere.columns.str.contains("temperature")] += 25
    alone.loc[days(10, 15), "ambient_temperature"] += 25
    findings, trace = follow(trained, everywhere)
    assert findings == []
    assert Assessment.ASSESSED not in trace.assessment[10 * 144 : 15 * 144]
    assert [finding.sensors for finding in follow(trained, alone)[0]] == [["ambient_temperature"]]


def test_an_accepted_shift_ends_its_finding_and_a_further_change_opens_another(trained):
    signals = later()
    signals.loc[days(3), BEARING] += 6
    signals.loc[days(35), BEARING] += 6
    accepted = [AcceptedBias(BEARING, 6, FIRST + 10 * 144)]
    first, second = follow(trained, signals, accepted=accepted)[0]
    assert day_of(first.ends) == 10
    assert day_of(second.starts) == pytest.approx(35, abs=1)


def test_sensitivity_scales_the_smallest_deviation_that_alerts(trained):
    signals = later()
    signals.loc[days(5), BEARING] += 5
    assert len(follow(trained, signals, sensitivity=1)[0]) == 1
    assert follow(trained, signals, sensitivity=0.25)[0] == []


@pytest.fixture(scope="module")
def eventful(trained):
    signals = later().loc[days(0, 20), trained.columns]
    signals.loc[days(1, 4), BEARING] += 7
    signals.loc[days(3, 8), "nacelle_temperature"] = 70.0
    signals.loc[days(9, 10)] = np.nan
    signals.loc[days(11, 12)] = signals.loc[days(10, 11)].iloc[-1].to_numpy()
    signals.loc[days(13), TRANSFORMER] += np.linspace(0, 20, 7 * 144)
    findings, trace = follow(trained, signals)
    assert [finding.kind for finding in findings] == [
        "behaviour",
        "sensor_defect",
        "data_gap",
        "data_gap",
        "behaviour",
    ]
    return signals, findings, trace


@settings(max_examples=4, deadline=None, derandomize=True)
@given(cuts=st.sets(st.integers(1, 20 * 144 - 1), max_size=25), row_by_row=st.integers(0, 19 * 144))
def test_how_the_rows_are_cut_into_batches_makes_no_difference(trained, eventful, cuts, row_by_row):
    signals, whole, whole_trace = eventful
    edges = sorted({0, *cuts, *range(row_by_row, row_by_row + 40), len(signals)})
    saved, ended, assessments = None, [], []
    for first, stop in pairwise(edges):
        runner = start_runner(trained)
        if saved is not None:
            runner.restore(safetensors.numpy.load(saved))
        trace = runner.advance(signals.iloc[first:stop], np.zeros(stop - first, np.uint8))
        saved = safetensors.numpy.save(runner.to_arrays())
        ended += trace.ended
        assessments += trace.assessment.tolist()
    assert in_order([*ended, *runner.ongoing(runner.position)]) == whole
    assert assessments == whole_trace.assessment.tolist()
