from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from safetensors.numpy import load, save

from app.analysis.normal_behaviour.sensor_health.baseline import SensorBaseline, learn_baseline
from app.analysis.normal_behaviour.sensor_health.detection import DefectKind, DefectState, step
from app.analysis.normal_behaviour.sensor_health.streaks import frozen_rows
from app.demo.sensors import sensor_traits
from app.demo.simulation import simulate_turbine
from app.demo.spec import FarmSpec
from app.ingest.lexicon.traits import infer_traits

SPEC = FarmSpec(days=150, training_days=120)
BEARING = "main_bearing_temperature"
ONSET, REPAIR = 1000, 2500


@pytest.fixture(scope="module")
def signals():
    return simulate_turbine(SPEC, 0).signals


@pytest.fixture(scope="module")
def habits(signals):
    reference = signals[signals.index < SPEC.train_until]
    return learn_baseline(reference.to_numpy(), producing(reference), list(sensor_traits().values()))


@pytest.fixture
def later(signals):
    return signals[SPEC.train_until :].copy()


def producing(signals, power="active_power"):
    return (signals[power] > 0).to_numpy()


def judge(habits, signals, state=None, power="active_power"):
    return step(habits, state, signals.to_numpy(), signals.index, producing(signals, power))


def codes_of(habits, signals, power="active_power"):
    return pd.DataFrame(judge(habits, signals, power=power).codes, signals.index, signals.columns)


def overwrite(signals, sensor, values, rows=slice(ONSET, REPAIR)):
    signals.iloc[rows, signals.columns.get_loc(sensor)] = values


def after(signals, first, producing_rows):
    return first + np.flatnonzero(producing(signals.fillna(1))[first:])[producing_rows]


def jitter(level):
    return level + np.random.default_rng(0).normal(0, 0.1, REPAIR - ONSET).round(1)


def test_a_healthy_turbine_has_no_defect_though_its_pumps_and_setpoint_are_often_flat(habits, later):
    assert not judge(habits, later).codes.any()


@pytest.mark.parametrize(
    ("sensor", "values", "kind", "rows_to_notice"),
    [
        (BEARING, 31.0, DefectKind.STUCK, 144),
        ("wind_speed", 0.0, DefectKind.STUCK, 72),
        ("transformer_temperature", jitter(50), DefectKind.COLLAPSED_VARIANCE, 288),
        (BEARING, jitter(850), DefectKind.OUT_OF_RANGE, 3),
        ("coolant_pressure", jitter(-25), DefectKind.OUT_OF_RANGE, 36),
        (BEARING, np.nan, DefectKind.MISSING, 36),
        ("active_power", np.nan, DefectKind.MISSING, 36),
    ],
)
def test_a_defect_is_noticed_dated_and_ends_after_the_repair(
    habits, later, sensor, values, kind, rows_to_notice
):
    overwrite(later, sensor, values)
    defects, column = judge(habits, later), later.columns.get_loc(sensor)

    codes = defects.codes[:, column]
    assert not codes[:ONSET].any()
    assert (codes[after(later, ONSET, rows_to_notice) : REPAIR] == kind).all()
    assert not codes[after(later, REPAIR, 72) :].any()
    assert not np.delete(defects.codes, column, axis=1).any()
    since = pd.Timestamp(defects.since[REPAIR - 1, column], tz="UTC")
    assert later.index[ONSET] <= since <= later.index[after(later, ONSET, rows_to_notice // 3)]


@pytest.mark.parametrize(
    ("sensor", "gain", "ramp"),
    [("wind_speed", 1, 25), (BEARING, 1, 60), ("grid_voltage", 1.15, 0), ("yaw_error", 1, 25)],
)
def test_a_change_of_behaviour_is_no_defect(habits, later, sensor, gain, ramp):
    later[sensor] = gain * later[sensor] + np.linspace(0, ramp, len(later))
    assert not judge(habits, later).codes.any()


@pytest.mark.parametrize("noise", [0, 0.002])
def test_days_at_rated_speed_are_saturation_and_no_defect(habits, later, noise):
    rated = 14.9 + np.random.default_rng(0).normal(0, noise, 800)
    overwrite(later, "rotor_speed", rated, slice(ONSET, ONSET + 800))
    assert not judge(habits, later).codes.any()


@pytest.mark.parametrize(("level", "is_defect"), [(14.9, False), (13.0, True)])
def test_a_speed_with_only_slight_dips_is_no_defect_at_its_limit(habits, later, level, is_defect):
    place, quiet_range = later.columns.get_loc("rotor_speed"), habits.quiet_range.copy()
    quiet_range[place] = 0.5
    speed = level + np.random.default_rng(0).normal(0, 0.002, 800)
    speed[::30] -= 0.4
    overwrite(later, "rotor_speed", speed, slice(ONSET, ONSET + 800))
    assert judge(replace(habits, quiet_range=quiet_range), later).codes.any() == is_defect


def test_a_dead_link_or_an_empty_stretch_blames_no_sensor(habits, later):
    later.iloc[ONSET:REPAIR] = later.iloc[ONSET].to_numpy()
    later.iloc[3000:3500] = np.nan
    defects = judge(habits, later)
    assert not defects.codes.any()
    assert np.flatnonzero(defects.frozen).tolist() == list(range(ONSET + 1, REPAIR))


def test_a_repeat_in_few_sensors_can_be_chance():
    rows = np.array([[1, 2, 3, 4, 5, np.nan]] * 2)
    assert frozen_rows(rows).tolist() == [False, True]
    assert frozen_rows(rows, rows[0]).tolist() == [True, True]
    assert not frozen_rows(rows[:, 1:]).any()


def test_a_sensor_that_stuck_once_in_the_reference_period_is_still_caught(signals, later):
    reference = signals[: SPEC.train_until].copy()
    overwrite(reference, BEARING, 31.0)
    overwrite(later, BEARING, 28.0)
    habits = learn_baseline(reference.to_numpy(), producing(reference))
    assert codes_of(habits, later)[BEARING].iloc[after(later, ONSET, 300)] == DefectKind.STUCK


@pytest.mark.parametrize("rows", [0, 1, 100])
def test_too_little_history_accuses_nothing(signals, later, rows):
    reference = signals.iloc[:rows]
    assert not judge(learn_baseline(reference.to_numpy(), producing(reference)), later).codes.any()


@settings(max_examples=15, deadline=None, derandomize=True)
@given(cuts=st.lists(st.integers(0, 3000), max_size=25), single=st.integers(ONSET, REPAIR))
def test_cutting_the_rows_into_batches_and_storing_the_state_changes_nothing(signals, habits, cuts, single):
    later = signals[SPEC.train_until :].iloc[:3000].copy()
    overwrite(later, BEARING, 31.0)
    overwrite(later, BEARING, np.nan, slice(1300, 1400))
    overwrite(later, "transformer_temperature", jitter(50))
    overwrite(later, "coolant_pressure", jitter(-25))
    overwrite(later, "coolant_pump_a_current", 0.0)
    later.iloc[1700:1750] = later.iloc[1700].to_numpy()
    whole = judge(habits, later)

    stored, state = SensorBaseline.from_arrays(load(save(habits.to_arrays()))), None
    for first, stop in pairwise(sorted([0, *cuts, *range(single, single + 20), 3000])):
        part = judge(stored, later.iloc[first:stop], state)
        np.testing.assert_array_equal(part.codes, whole.codes[first:stop])
        np.testing.assert_array_equal(part.frozen, whole.frozen[first:stop])
        np.testing.assert_array_equal(part.since, whole.since[first:stop])
        state = DefectState.from_arrays(load(save(part.state.to_arrays())))
    assert set(np.unique(whole.codes)) == set(DefectKind)


@pytest.mark.parametrize("turbine", ["T01", "T06", "T07", "T11"])
def test_on_real_data_the_stuck_faults_are_found_and_no_other_fault_is_a_defect(real_data, turbine):
    table = pd.read_csv(real_data / "edp" / f"signals-{turbine}.csv.gz", sep=";")
    signals = table.select_dtypes("number").astype(float).set_index(pd.to_datetime(table.Timestamp, utc=True))
    faults = pd.read_csv(real_data / "edp" / "injected-faults.csv").query("turbine == @turbine")
    for fault in faults.itertuples():
        rows = (signals.index >= fault.start) & (signals.index < fault.end)
        true = signals.loc[rows, fault.sensor]
        signals.loc[rows, fault.sensor] = {
            "stuck": true.iloc[0],
            "offset": true + fault.size,
            "gain": true * fault.size,
            "drift": true + np.linspace(0, fault.size, len(true)),
        }[fault.kind]
    reference, power = signals[signals.index < "2017-06-01"], "Grd_Prod_Pwr_Avg"
    traits = [infer_traits(name) for name in signals]
    habits = learn_baseline(reference.to_numpy(), producing(reference, power), traits)

    codes = codes_of(habits, signals[signals.index >= "2017-06-01"], power)

    stuck = faults[faults.kind == "stuck"]
    for fault in stuck.itertuples():
        assert codes.loc[codes.index < fault.end, fault.sensor].iloc[-1] == DefectKind.STUCK
    reads_205_degrees = ["Gen_Bear2_Temp_Avg"] if turbine == "T07" else []
    onsets = ((codes > 0) & (codes.shift() == 0)).sum()
    assert onsets[onsets > 0].to_dict() == dict.fromkeys([*stuck.sensor, *reads_205_degrees], 1)
