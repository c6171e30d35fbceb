"""All detectors and the step above them, on a simulated farm of three, with faults added to one turbine."""

from functools import cache
from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import safetensors.numpy
from hypothesis import given, settings
from hypothesis import strategies as st

from app.analysis import blocks
from app.analysis.detection.facts import CauseOut, Facts
from app.analysis.detection.findings import Deviation, Finding, Problem, Repair
from app.analysis.detection.history import power_against_wind
from app.analysis.fitted_models import FittedModels, fit_models
from app.analysis.judging.in_memory import score_in_memory
from app.analysis.judging.problems import find_problems
from app.analysis.normal_behaviour.following import follow_rows
from app.analysis.normal_behaviour.inputs import AcceptedBias, Setup
from app.analysis.running import Runner
from app.demo.sensors import sensor_traits
from app.demo.simulation import simulate_turbine
from app.demo.spec import FarmSpec
from app.vocabulary import MODE_NUMBERS, OperatingMode, Severity, Trend
from tests.analysis.detectors.turbine import BEARING, FIRST, SPEC, TRANSFORMER, day_of, days, history, later

POWER, WIND, AIR = "active_power", "wind_speed", "ambient_temperature"
ELECTRICAL = [POWER, "grid_current_l1", "grid_current_l2", "grid_current_l3"]
WEATHER = [WIND, AIR, "wind_direction", "power_setpoint"]
GENERATOR = [name for name in history().columns if name.startswith("generator") and "temperature" in name]


def learn(setup, signals):
    reference = signals[: SPEC.train_until].iloc[:-1]
    learned = fit_models(setup, reference, np.zeros(len(reference), np.uint8), np.ones(len(reference), bool))
    return FittedModels.from_arrays(safetensors.numpy.load(safetensors.numpy.save(learned.to_arrays())))


@pytest.fixture(scope="module")
def setup(trained):
    return Setup(trained.model, trained.columns, sensor_traits(SPEC.sensors))


@pytest.fixture(scope="module")
def knowledge(setup):
    return learn(setup, history())


@cache
def other_histories():
    farm = FarmSpec(turbines=3, days=SPEC.days, training_days=SPEC.training_days)
    return [simulate_turbine(farm, index).signals for index in (1, 2)]


@pytest.fixture(scope="module")
def neighbours(setup):
    """Only their summaries count, so they may borrow the autoencoder."""
    return [
        score_in_memory(setup, learn(setup, each), each[SPEC.train_until :], no_modes())
        for each in other_histories()
    ]


@pytest.fixture
def whole_farm(setup, knowledge, neighbours, problems):
    """The first turbine's unusual problems, when the signals of all three are changed alike."""

    def find(change, own=lambda signals: signals):
        others = [
            score_in_memory(
                setup, each.record.learned, change(signals[SPEC.train_until :].copy()), no_modes()
            )
            for each, signals in zip(neighbours, other_histories(), strict=True)
        ]
        return problems(change(own(later())), beside=others)

    return find


def no_modes():
    return np.zeros(50 * 144, np.uint8)


@pytest.fixture
def problems(setup, knowledge, neighbours):
    """Those that the healthy turbine does not have too, such as its stops for service."""

    def find(signals, modes=None, *, alone=False, beside=neighbours, repairs=(), **changes):
        def of(rows, modes):
            scored = score_in_memory(Setup(**vars(setup) | changes), knowledge, rows, modes)
            return scored.problems([] if alone else beside, repairs)

        return [each for each in of(signals, no_modes() if modes is None else modes) if not is_usual(each)]

    def is_usual(problem):
        """A stop for service, or the spike before a converter trip."""
        finding = problem.finding
        if finding.kind == "standstill":
            return later()[POWER].iloc[finding.starts - FIRST] <= 0
        return finding.sensors == ["converter_temperature"] and finding.figures.get("peak", 0) > 80

    return find


def with_wind(signals, first, last, speed):
    """Real rows of that wind, one after another."""
    windy = history()[
        history()[WIND].between(speed, speed + 2)
        & (history()[POWER] > 0)
        & (history()["power_setpoint"] == 2000)
    ]
    columns = [name for name in signals.columns if "temperature" not in name]
    signals.loc[days(first, last), columns] = (
        windy[columns].iloc[np.arange(round((last - first) * 144)) % len(windy)].to_numpy()
    )
    return signals


def stopped(first, last, *, wind=9.0, signals=None):
    signals = later() if signals is None else signals
    idle = history()[history()[POWER].rolling(12).max() <= 0].drop(columns=WEATHER)
    count = round((last - first) * 144)
    signals.loc[days(first, last), idle.columns] = idle.iloc[np.arange(count) % len(idle)].to_numpy()
    signals.loc[days(first, last), WIND] = wind + np.random.default_rng(0).uniform(-0.3, 0.3, count)
    return signals


def capped(level, *, set_point=2000):
    signals = later()
    over = signals[POWER] > level
    over[: days(10).start] = False
    over[days(30).start :] = False
    signals.loc[over, ELECTRICAL] = signals.loc[over, ELECTRICAL].mul(
        level / signals.loc[over, POWER], axis=0
    )
    signals.loc[over, "pitch_angle"] += 10
    signals.loc[days(10, 30), "power_setpoint"] = set_point
    return signals


def weakened(factor, first=10, last=50):
    signals = later()
    making_up = ((signals[POWER] - 1850) / 130).clip(0, 1)  # in more wind it reaches rated power all the same
    factors = (factor + (1 - factor) * making_up)[days(first, last)]
    signals.loc[days(first, last), ELECTRICAL] = signals.loc[days(first, last), ELECTRICAL].mul(
        factors, axis=0
    )
    return signals


def logged(mode, first, last):
    modes = no_modes()
    modes[first * 144 : last * 144] = MODE_NUMBERS[mode]
    return modes


def test_a_healthy_turbine_has_no_problem(problems):
    assert problems(later()) == problems(later(), alone=True) == []


def test_a_standstill_is_raised_after_six_hours_of_wind_and_is_critical_after_a_day(problems):
    (problem,) = problems(stopped(10, 12))
    finding = problem.finding
    assert (finding.kind, finding.sensors, problem.severity) == ("standstill", [POWER], "critical")
    assert [day_of(step) for step in (finding.starts, finding.raised, problem.critical_from)] == [
        10,
        10.25,
        11,
    ]
    at_9 = history()[POWER][history()[WIND].between(8.7, 9.3)].median()
    assert finding.energy_lost_mwh == pytest.approx(48 * at_9 / 1000, rel=0.1)


def test_a_farm_can_choose_the_hours(problems):
    assert problems(stopped(10, 10.125)) == []
    (problem,) = [
        each
        for each in problems(stopped(10, 10.125), standstill_hours=2)
        if each.finding.starts >= FIRST + 1440
    ][:1]
    assert problem.finding.raised == FIRST + 1440 + 12


@pytest.mark.parametrize("wind", [2.0, 26.0])
def test_a_calm_and_a_storm_are_no_standstill(problems, wind):
    assert problems(stopped(10, 11, wind=wind), alone=True) == []


def test_the_wait_after_a_storm_is_no_standstill(problems):
    signals = stopped(10, 11, wind=19.0)
    assert "standstill" in [each.finding.kind for each in problems(signals, alone=True)]
    signals.loc[days(10, 10.05), WIND] += 6
    assert problems(signals, alone=True) == []


def test_a_dead_link_is_no_standstill_and_does_not_end_one(problems):
    signals = stopped(10, 10.05)
    signals.loc[days(10.05, 11)] = signals.loc[days(10, 10.05)].iloc[-1].to_numpy()
    assert [each.finding.kind for each in problems(signals)] == ["data_gap"]
    signals = stopped(10, 13)
    signals.loc[days(11, 12)] = np.nan
    assert [each.finding.kind for each in problems(signals)] == ["standstill", "data_gap"]


@pytest.mark.parametrize(
    ("mode", "severities"),
    [
        (OperatingMode.MAINTENANCE, ["info"]),
        (OperatingMode.GRID_OUTAGE, ["info"]),
        (OperatingMode.CURTAILED, []),
        (OperatingMode.FAULT, ["critical"]),
    ],
)
def test_what_the_log_calls_planned_is_at_most_info(problems, mode, severities):
    assert [each.severity for each in problems(stopped(10, 12), logged(mode, 10, 12))] == severities


def test_stops_that_follow_each_other_closely_are_one_standstill(problems):
    signals = with_wind(stopped(10.75, 11, signals=with_wind(stopped(10, 10.5), 10.5, 10.75, 8)), 11, 12.5, 8)
    (problem,) = [each for each in problems(signals) if each.finding.kind == "standstill"]
    assert problem.finding.figures == {"hours_of_wind": 18, "stops": 2}


def test_the_neighbours_speak_for_an_anemometer_that_is_down_with_its_turbine(problems):
    windy = int(later()[POWER].resample("D").min()[5:].argmax()) + 5
    signals = stopped(windy, windy + 1, wind=0.4)
    assert "standstill" in [each.finding.kind for each in problems(signals)]
    assert "standstill" not in [each.finding.kind for each in problems(signals, alone=True)]


def test_a_power_sensor_that_reads_zero_is_no_standstill(problems):
    signals = later()
    signals.loc[days(10, 20), POWER] = 0.0
    assert "standstill" not in [
        each.finding.kind for each in problems(signals) if each.finding.starts > FIRST + 1440
    ]


def test_a_derating_is_one_problem_with_its_level_and_its_cost(problems):
    signals = capped(1200)
    (problem,) = problems(signals)
    assert (problem.finding.kind, problem.finding.figures["limit"]) == (
        "derating",
        pytest.approx(1200, rel=0.02),
    )
    removed = (later()[POWER] - signals[POWER]).sum() / 6000
    assert problem.finding.energy_lost_mwh == pytest.approx(removed, rel=0.15)


def test_a_curtailment_that_a_set_point_or_the_log_announces_is_no_derating(problems):
    assert problems(capped(1200, set_point=1200)) == []
    assert problems(capped(1200), logged(OperatingMode.CURTAILED, 10, 30)) == []


def test_seven_percent_less_power_is_one_problem_that_takes_neighbours_to_see(problems):
    signals = weakened(0.93)
    (problem,) = problems(signals)
    finding = problem.finding
    assert (finding.kind, finding.figures["loss_share"]) == (
        "underperformance",
        pytest.approx(0.07, abs=0.015),
    )
    assert 10 < day_of(finding.raised) < 24
    assert "underperformance" not in [each.finding.kind for each in problems(signals, alone=True)]


def test_a_loss_that_eases_is_at_its_worst_at_least_what_it_typically_is(problems):
    signals = weakened(0.93)
    signals.loc[days(10, 30), ELECTRICAL] = weakened(0.85).loc[days(10, 30), ELECTRICAL]
    (cause,) = (
        each.finding.causes[0] for each in problems(signals) if each.finding.kind == "underperformance"
    )
    assert cause.size <= cause.typical < 0


def test_heat_that_steps_up_weeks_into_a_loss_is_a_problem_of_its_own(problems):
    signals, winding = weakened(0.93), "generator_winding_1_temperature"
    signals.loc[days(32), winding] += 5.5
    assert [each.finding.sensors[0] for each in problems(signals)] == [POWER, winding]


def test_a_large_loss_is_found_alone_and_says_so(problems):
    (problem,) = problems(weakened(0.75), alone=True)
    assert (problem.finding.kind, problem.finding.detail) == ("underperformance", "alone")


def test_a_turbine_that_is_as_weak_in_every_wind_is_not_derated(problems):
    signals = later()
    signals.loc[days(10), ELECTRICAL] *= 0.8
    assert [each.finding.kind for each in problems(signals)] == ["underperformance"]


def test_a_loss_in_frost_looks_like_ice(problems):
    signals = weakened(0.5, 10, 14)
    signals.loc[days(10, 14), signals.columns.str.contains("temperature")] -= (
        signals[AIR][days(10, 14)].max() + 1
    )
    assert [(each.finding.kind, each.finding.detail) for each in problems(signals)][:1] == [
        ("underperformance", "ice")
    ]


def test_an_anemometer_that_reads_high_is_a_sensor_defect_and_loses_no_energy(problems):
    signals = later()
    signals.loc[days(10), WIND] *= 1.06
    (problem,) = problems(signals)
    finding = problem.finding
    assert (finding.kind, finding.sensors, finding.energy_lost_mwh) == ("sensor_defect", [WIND], None)
    assert finding.figures["gain"] == pytest.approx(0.06, abs=0.015)


@pytest.mark.parametrize("angle", [15, -30])
def test_a_yaw_error_is_one_misalignment_whatever_its_size(problems, angle):
    signals = weakened(np.cos(np.radians(angle)) ** 2)
    signals.loc[days(10), "yaw_error"] += angle
    (problem,) = problems(signals)
    (cause,) = problem.finding.causes
    assert (problem.finding.kind, cause.sensor, cause.size) == (
        "misalignment",
        "yaw_error",
        pytest.approx(angle, abs=1),
    )


def test_a_yaw_error_ends_at_a_repair_that_worked_and_keeps_its_size(problems):
    signals, repair = later(), FIRST + 25 * 144
    signals.loc[days(10, 25), "yaw_error"] += 15
    signals.loc[days(25), "yaw_error"] += 5  # too much for the detector to let go
    (problem,) = problems(signals, repairs=[Repair(repair, "Yaw")])
    assert (problem.finding.ends, problem.finding.causes[0].size) == (repair, pytest.approx(15, abs=1))


def test_runaway_heat_is_critical_before_its_three_hours_end_and_spikes_are_counted(problems):
    signals = later()
    for day in (10, 12, 15):
        signals.loc[days(day, day + 0.125), BEARING] += np.linspace(40 / 18, 40, 18)
    (problem,) = problems(signals)
    finding = problem.finding
    assert (finding.kind, finding.sensors, problem.severity) == ("overheating", [BEARING], "critical")
    assert 10 < day_of(finding.raised) < 10.125
    assert (finding.figures["spikes"], finding.figures["peak"]) == (3, signals[BEARING].max())


def test_a_stopped_turbine_can_overheat_too(problems):
    signals = stopped(10, 12, wind=2.0)
    signals.loc[days(11, 11.125), TRANSFORMER] += np.linspace(5, 90, 18)
    assert [each.finding.kind for each in problems(signals, alone=True)] == ["overheating"]


def test_a_jump_that_no_metal_could_make_is_the_sensor(problems):
    signals = later()
    signals.loc[days(10, 10.125), BEARING] = 150.0
    assert [(each.finding.kind, each.finding.detail) for each in problems(signals)] == [
        ("sensor_defect", "jump")
    ]


def cooler_fails(share, first=5, last=50):
    signals = later()
    rise = signals[GENERATOR].sub(signals[AIR], axis=0)
    growth = np.clip((np.arange(len(signals)) / 144 - first) / 20, 0, 1) * (
        np.arange(len(signals)) < last * 144
    )
    signals[GENERATOR] += rise.mul(share * growth, axis=0)
    return signals, share * rise[signals[POWER] > 1900].median()


def test_a_failing_cooler_is_one_warning_with_its_size_at_full_load(problems):
    signals, sizes = cooler_fails(0.25)
    (problem,) = problems(signals)
    first = problem.finding.causes[0]
    assert (problem.finding.kind, problem.finding.ends) == ("behaviour", None)
    assert first.size == pytest.approx(sizes[first.sensor], rel=0.25)
    assert problem.severity is not Severity.INFO
    assert "heat_model" in problem.sources


def test_a_cooler_part_is_info_and_after_a_logged_repair_nothing(problems):
    signals = later()
    signals.loc[days(5), TRANSFORMER] -= 12
    (problem,) = problems(signals)
    assert problem.severity == "info"
    assert 12 * 144 < problem.finding.ends - problem.finding.starts < 30 * 144  # with its new baseline
    assert problems(signals, repairs=[Repair(FIRST + 5 * 144, "Transformer")]) == []
    assert len(problems(signals, repairs=[Repair(FIRST + 5 * 144, "Gearbox")])) == 1


def test_a_part_that_cools_over_weeks_keeps_its_baseline_and_its_notice_settles(problems):
    signals = later()
    signals[TRANSFORMER] -= 12 * np.minimum(np.arange(len(signals)) / (30 * 144), 1)
    (problem,) = problems(signals)
    assert (problem.severity, problem.finding.detail) == ("info", "settled")
    assert problem.finding.ends == problem.finding.raised + 30 * 144


def test_a_twin_that_only_looks_hot_beside_a_cool_sensor_is_never_a_warning(problems):
    signals = later()
    signals.loc[days(5), ["generator_winding_1_temperature", "generator_winding_2_temperature"]] -= 7
    found = {(each.severity, each.finding.causes[0].size < 0) for each in problems(signals)}
    assert found == {("info", True)}


@pytest.mark.parametrize(
    ("sensor", "shift"), [(BEARING, 8), (WIND, 2), ("grid_current_l1", 200), ("yaw_error", 15)]
)
def test_a_sensor_that_shifts_on_the_whole_farm_is_a_notice(whole_farm, sensor, shift):
    found = whole_farm(shifted_by(sensor, shift))
    assert {each.severity for each in found} == {Severity.INFO}
    assert (sensor, "shared") in [(each.finding.sensors[0], each.finding.detail) for each in found]


def shifted_by(sensor, shift):
    def shifted(signals):
        signals.loc[days(10), sensor] += shift
        return signals

    return shifted


def test_a_power_meter_with_an_offset_on_the_whole_farm_leaves_a_stop_a_standstill(whole_farm):
    found = whole_farm(shifted_by(POWER, 150), own=lambda signals: stopped(20, 20.5, signals=signals))
    assert [each.finding.kind for each in found if each.severity != "info"] == ["standstill"]


@pytest.mark.parametrize(("wind", "expected"), [(5.5, []), (9, ["standstill"])])
def test_a_whole_farm_that_stands_is_becalmed_in_light_wind_and_stopped_in_more(whole_farm, wind, expected):
    found = whole_farm(lambda signals: stopped(20, 20.5, wind=wind, signals=signals))
    assert [each.finding.kind for each in found if each.severity != "info"] == expected


def test_a_turbine_that_stands_alone_in_light_wind_is_a_standstill(problems):
    assert [each.finding.kind for each in problems(stopped(20, 20.5, wind=5.5))] == ["standstill"]


@pytest.mark.parametrize(("over", "expected"), [(2, Severity.WARNING), (14, Severity.CRITICAL)])
def test_a_spike_is_graded_without_the_rise_that_the_whole_farm_has(whole_farm, knowledge, over, expected):
    highest = knowledge.heat.highest[knowledge.heat.sensors.index(BEARING)]

    def spiking(signals):
        recent = signals[days(20)]
        is_warm = recent[BEARING].between(highest - 24, highest - 18) & (
            recent[POWER].rolling(18).min() > 100
        )
        start = is_warm.rolling(4).min().idxmax()
        signals.loc[start : start + pd.Timedelta(minutes=20), BEARING] = (
            highest + over - np.array([1, 0, 0.5])
        )
        return signals

    found = whole_farm(shifted_by(BEARING, 12), own=spiking)
    assert [each.severity for each in found if each.severity != "info"] == [expected]


def test_a_bearing_that_runs_away_on_the_whole_farm_is_still_critical(whole_farm):
    def running_away(signals):
        signals.loc[days(30, 30.125), BEARING] += np.linspace(2, 40, 18)
        return signals

    found = whole_farm(running_away)
    assert ("overheating", Severity.CRITICAL) in [(each.finding.kind, each.severity) for each in found]


def test_a_power_meter_that_reads_low_on_the_whole_farm_is_no_derating(whole_farm):
    def scaled(signals):
        signals.loc[days(10), POWER] *= 0.85
        return signals

    assert {each.severity for each in whole_farm(scaled)} == {Severity.INFO}


def test_a_derating_of_the_whole_farm_is_still_one(whole_farm):
    def limited(signals):
        over = (signals[POWER] > 1200) & (signals.index >= days(10).start)
        signals.loc[over, ELECTRICAL] = signals[ELECTRICAL].mul(1200 / signals[POWER], axis=0)[over]
        signals.loc[over, "pitch_angle"] += 10
        return signals

    assert "derating" in [each.finding.kind for each in whole_farm(limited)]


def test_a_fault_beside_a_bearing_that_comes_and_goes_is_a_problem_of_its_own(problems):
    signals, winding = later(), "generator_winding_1_temperature"
    signals.loc[days(2, 8), BEARING] += 7
    signals.loc[days(18, 32), BEARING] += 2
    signals.loc[days(32, 40), BEARING] += 4.5
    signals.loc[days(29, 40), winding] += 9
    assert [each.finding.sensors for each in problems(signals)] == [[BEARING], [winding]]


def test_heat_that_comes_back_on_the_hotter_of_two_sensors_is_the_same_problem(problems):
    signals, one, other = later(), "generator_winding_1_temperature", "generator_winding_2_temperature"
    signals.loc[days(2, 12), one] += 10
    signals.loc[days(3, 12), other] += 12
    signals.loc[days(35, 42), other] += 12
    assert [(each.finding.sensors[0], len(each.finding.spans)) for each in problems(signals)] == [(one, 2)]


def test_heat_on_two_sensors_goes_on_with_the_earlier_problem_of_the_hotter(problems):
    signals, one, other = later(), "generator_winding_1_temperature", "generator_winding_2_temperature"
    signals.loc[days(0, 7), other] += 12
    signals.loc[days(14, 20), one] += 10
    signals.loc[days(31, 36), one] += 10
    signals.loc[days(31, 32), other] += 4
    signals.loc[days(32, 36), other] += 12
    found = [(each.finding.sensors[0], len(each.finding.spans)) for each in problems(signals)]
    assert found == [(other, 2), (one, 1)]


def test_a_runaway_still_names_the_sensor_whose_lasting_heat_it_takes_in(problems):
    signals, winding = later(), "generator_winding_1_temperature"
    signals.loc[days(12, 16), winding] += 9
    signals.loc[days(14, 14.125), BEARING] += np.linspace(2, 45, 18)
    (problem,) = problems(signals)
    assert (problem.finding.kind, problem.finding.sensors[:2]) == ("overheating", [BEARING, winding])


def test_an_export_without_idle_rows_has_no_gap_in_a_calm_but_one_in_wind(setup, neighbours):
    producing = history().where(history()[POWER] > 150)
    learned, signals = learn(setup, producing), producing[SPEC.train_until :].copy()

    def gaps():
        found = score_in_memory(setup, learned, signals, no_modes()).problems(neighbours)
        return [each for each in found if each.finding.kind == "data_gap"]

    assert (signals[POWER].isna().rolling(36).min() == 1).any() and gaps() == []
    windy = (later()[POWER] > 1000).rolling(144).mean().argmax()
    signals.iloc[windy - 144 : windy] = np.nan
    assert [each.severity for each in gaps()] == [Severity.INFO]
    signals.iloc[windy - 144 : windy + 3 * 144] = np.nan
    assert [each.severity for each in gaps()] == [Severity.WARNING]


def test_half_an_hour_just_over_the_highest_is_a_warning_and_a_runaway_is_critical(problems, knowledge):
    highest = knowledge.heat.highest[knowledge.heat.sensors.index(BEARING)]
    signals = later()
    is_warm = signals[BEARING].between(highest - 24, highest - 18) & (signals[POWER].rolling(18).min() > 100)
    start = is_warm.rolling(4).min().idxmax()
    signals.loc[start : start + pd.Timedelta(minutes=20), BEARING] = [highest + 1, highest + 2, highest + 1.5]
    (problem,) = problems(signals)
    assert (problem.finding.kind, problem.severity) == ("overheating", Severity.WARNING)
    signals.loc[days(30, 30.125), BEARING] += np.linspace(2, 40, 18)
    (problem,) = problems(signals)
    assert (problem.severity, len(problem.finding.episodes)) == (Severity.CRITICAL, 2)
    assert 30 < day_of(problem.critical_from) <= 30.125


def test_a_mild_recurrence_is_no_longer_critical_and_a_second_runaway_is_so_anew(problems):
    signals = later()
    signals.loc[days(10, 10.125), BEARING] += np.linspace(2, 40, 18)
    signals.loc[days(35), BEARING] += 5
    (problem,) = problems(signals)
    assert (problem.severity, problem.finding.ends, problem.critical_from) == (Severity.WARNING, None, None)
    signals.loc[days(45, 45.125), BEARING] += np.linspace(2, 45, 18)
    (problem,) = problems(signals)
    assert (problem.severity, int(day_of(problem.critical_from))) == (Severity.CRITICAL, 45)
    assert [int(day_of(step)) for step in problem.critical_steps] == [10, 45]


@pytest.mark.parametrize(("until", "kind"), [(20, "overheating"), (38, "overheating"), (50, "behaviour")])
def test_heat_that_outlasts_a_runaway_by_weeks_is_no_longer_called_overheating(problems, until, kind):
    signals = later()
    signals.loc[days(10, 10.125), BEARING] += np.linspace(2, 40, 18)
    signals.loc[days(10, until), BEARING] += 6
    (problem,) = problems(signals)
    assert (problem.finding.kind, problem.severity) == (kind, Severity.CRITICAL)
    assert problem.finding.figures["peak"] == pytest.approx(signals[BEARING].max(), abs=0.1)


@pytest.mark.parametrize(
    ("earlier", "back", "alerts"),
    [((0, 20), 100, 1), ((0, 20), 160, 2), ((0, 10, 20), 160, 1), ((0, 10, 20), 210, 2)],
)
def test_a_problem_of_three_episodes_is_waited_for_twice_as_long(setup, knowledge, earlier, back, alerts):
    def spike(day):
        step, figures = FIRST + 144 * day, {"peak": 99.0, "spikes": 1.0}
        causes = (Deviation(BEARING, 20.0),)
        return Finding(
            "overheating", f"hot:{day}", "overheating", step, step + 2, step + 6, causes, figures=figures
        )

    record = score_in_memory(setup, knowledge, later()[days(0, 1)], no_modes()[:144]).record
    assert len(find_problems(setup, [spike(day) for day in (*earlier, back)], record, [])) == alerts


def test_a_warning_of_an_earlier_model_takes_in_what_the_new_one_sees_on_its_other_sensor(setup, knowledge):
    one, other = "generator_winding_1_temperature", "generator_winding_2_temperature"
    signals = later()
    signals.loc[days(12, 20), other] += 9
    scored = score_in_memory(setup, knowledge, signals, no_modes())
    times = FIRST - 20 * 144, FIRST - 19 * 144, FIRST + 30 * 144
    was = Finding("autoencoder", "alert:1", "behaviour", *times, (Deviation(one, 12), Deviation(other, 9)))
    earlier = [Problem(was, Severity.WARNING, ("autoencoder",))]
    found = find_problems(setup, scored.findings, scored.record, [], earlier=earlier, model_from=FIRST)
    assert [each.finding.key for each in found if other in each.finding.sensors] == ["alert:1"]


@pytest.mark.parametrize(("heat", "sizes"), [(1.5, [pytest.approx(1.7, abs=0.4)]), (0, [])])
def test_a_past_warning_stays_if_the_new_models_residual_bears_it_out(setup, knowledge, heat, sizes):
    signals = later()
    signals.loc[days(12, 13.5), BEARING] += heat  # too little for a detector
    record = score_in_memory(setup, knowledge, signals, no_modes()).record
    times = FIRST + 12 * 144, FIRST + 13 * 144, FIRST + 13 * 144 + 72
    was = Finding("autoencoder", "alert:1", "behaviour", *times, (Deviation(BEARING, 2.3),))
    earlier = [Problem(was, Severity.WARNING, ("autoencoder",))]
    found = find_problems(setup, [], record, [], earlier=earlier, model_from=FIRST)
    assert [each.finding.causes[0].size for each in found if each.finding.key == "alert:1"] == sizes


def test_a_stop_shows_what_the_power_meter_read_and_not_what_the_other_sensors_imply(setup, knowledge):
    signals = stopped(0, 1)[days(0, 1)]
    signals[POWER] += 150
    setup = knowledge.applied_to(setup)
    sensors = knowledge.sensors(setup)
    rows = follow_rows(setup, FIRST + np.arange(144), sensors, signals[sensors].to_numpy(), no_modes()[:144])
    cause = CauseOut(sensor=POWER, importance=1, deviation=-900, unit="kW")
    facts = Facts("standstill", "", [cause], Trend.STEADY, {}, SPEC.train_until, None)
    proof = power_against_wind(facts, SimpleNamespace(rows=lambda _: rows), tuple(signals.index[[0, -1]]))
    assert proof.series["measured"].tolist() == signals[POWER].tolist()


def test_an_accepted_deviation_ends_what_the_heat_model_finds_too(problems):
    signals = later()
    signals.loc[days(3), BEARING] += 8
    (problem,) = problems(signals, accepted=[AcceptedBias(BEARING, 8, FIRST + 20 * 144)])
    assert day_of(problem.finding.ends) == 20
    signals.loc[days(20), BEARING] += 8
    assert [
        each.finding.ends for each in problems(signals, accepted=[AcceptedBias(BEARING, 8, FIRST + 20 * 144)])
    ][-1] is None


@pytest.fixture(scope="module")
def eventful(setup, knowledge):
    signals = stopped(2, 3.5, signals=capped(900)).loc[days(0, 16)]
    signals.loc[days(5, 5.125), BEARING] += np.linspace(2, 40, 18)
    signals.loc[days(7, 7.1), TRANSFORMER] = 190.0
    signals.loc[days(8, 9)] = np.nan
    runner = Runner(setup, knowledge, FIRST + 5)
    signals = signals.iloc[5:].reindex(columns=runner.sensors)
    trace = runner.advance(signals, no_modes()[: len(signals)])
    findings = {each.key: each for each in [*trace.ended, *runner.ongoing(runner.position)]}
    assert {each.kind for each in findings.values()} >= {
        "standstill",
        "derating",
        "overheating",
        "sensor_defect",
        "data_gap",
    }
    return signals, findings, trace.blocks


@settings(max_examples=5, deadline=None, derandomize=True)
@given(
    cuts=st.sets(st.integers(1, 15 * 144), max_size=15),
    row_by_row=st.sampled_from([2 * 144 + 25, 5 * 144, 7 * 144 - 9]),
)
def test_findings_and_summaries_do_not_depend_on_the_batches(setup, knowledge, eventful, cuts, row_by_row):
    signals, whole, whole_blocks = eventful
    saved, ended, pieces = None, [], []
    for first, stop in pairwise(sorted({0, *cuts, *range(row_by_row, row_by_row + 20), len(signals)})):
        runner = Runner(setup, knowledge, FIRST + 5)
        if saved is not None:
            runner.restore(safetensors.numpy.load(saved))
        trace = runner.advance(signals.iloc[first:stop], no_modes()[first:stop])
        saved = safetensors.numpy.save(runner.to_arrays())
        ended, pieces = ended + trace.ended, pieces + [trace.blocks] * bool(trace.blocks)
    assert {each.key: each for each in [*ended, *runner.ongoing(runner.position)]} == whole
    np.testing.assert_array_equal(
        blocks.join(pieces, whole_blocks.first, whole_blocks.stop).values, whole_blocks.values
    )
