"""Methods against numbers that were worked out on paper."""

from dataclasses import replace

import numpy as np
import pytest

from app.analysis.autoencoder import arcana
from app.analysis.autoencoder.limits import Limits, learn_limits
from app.analysis.autoencoder.network import Autoencoder
from app.analysis.autoencoder.preparation import Scaling
from app.analysis.autoencoder.scores import Whitening
from app.analysis.backtest import Failure, Forewarning, warned_by_chance, warns_of
from app.analysis.drifts import Cusum, find_drifts
from app.analysis.normal_behaviour import operation
from app.vocabulary import MODE_NUMBERS, Assessment, OperatingMode, SensorRole, SensorTraits

# Four sensors that all measure one thing: the reconstruction is their mean, so the residual is (I - J/4) x.
CENTRING = np.eye(4) - 0.25
MEAN = Autoencoder(
    weights=tuple(map(np.float32, ([[0.25, -0.25]] * 4, [[1], [-1]], [[1, -1]], [[1] * 4, [-1] * 4]))),
    offsets=tuple(np.zeros(size, np.float32) for size in (2, 1, 2, 4)),
)
# A window's mean residual scatters by 0.01.
SIGNATURES = arcana.Signatures(CENTRING, np.eye(4), Whitening(np.zeros(4), 100 * np.eye(4)))


def window(*biases):
    return np.float32(np.linspace(-1, 1, 72)[:, None] + biases)


def test_arcana_puts_a_bias_on_its_sensor_although_the_residual_smears_it():
    rows = window(0.2, 0, 0, 0)
    assert MEAN.residuals(rows).mean(axis=0) == pytest.approx([0.15, -0.05, -0.05, -0.05], abs=1e-6)
    solution = arcana.solve(MEAN, SIGNATURES, rows)
    assert solution.bias == pytest.approx([0.2, 0, 0, 0], abs=1e-6)
    assert solution.error == pytest.approx(
        [0.01 / np.sqrt(0.75), 0, 0, 0]
    )  # the signature's squared length is 3/4
    assert arcana.explained_shares(SIGNATURES, solution) == pytest.approx([1, 0, 0, 0], abs=1e-5)


@pytest.mark.parametrize(("bias", "found"), [(0.034, 0), (0.035, 0.035)])
def test_arcana_takes_a_bias_from_three_standard_errors_on(bias, found):
    # 3 × 0.01 / √0.75 = 0.0346
    assert arcana.solve(MEAN, SIGNATURES, window(bias, 0, 0, 0)).bias[0] == pytest.approx(found, abs=1e-6)


def test_arcana_tells_two_biases_apart_and_sees_none_in_a_common_rise():
    assert arcana.solve(MEAN, SIGNATURES, window(0.3, -0.2, 0, 0)).bias == pytest.approx(
        [0.3, -0.2, 0, 0], abs=1e-6
    )
    assert not arcana.solve(MEAN, SIGNATURES, window(0.3, 0.3, 0.3, 0.3)).bias.any()


def test_a_missing_value_is_repaired_to_what_the_others_imply():
    # From 0, each of the eight rounds leaves a quarter of the way to 2.
    row = np.float32([[np.nan, 2, 2, 2]])
    assert arcana.repair(MEAN, row, np.isnan(row))[0, 0] == pytest.approx(2 * (1 - 0.25**8))


# Power, wind and pitch. The curve is a straight line from 100 kW at 5 m/s to 2,000 kW at 12 m/s.
ENVELOPE = operation.Envelope(
    power=0,
    wind=1,
    pitch=2,
    rated_power=2000,
    min_power=40,
    witnesses=np.empty(0, int),
    witness_lines=np.empty((2, 0)),
    power_curve=np.array([[5, 12], [100, 2000]]),
    pitch_curve=np.array([[0, 1900, 1940], [0, 0, 90]]),
    weather=np.array([1]),
    weather_ranges=np.array([[3], [20]]),
    weather_weights=np.zeros((3, 1)),
    weather_hints=np.zeros((4, 1)),
    centre=np.zeros(3),
)
RUNNING, STOPPED = (1050, 8.5, 0), (0, 8.5, 88)


def assessed(rows, *, modes=0, repeated=False, envelope=ENVELOPE):
    modes, repeated = (np.broadcast_to(each, len(rows)) for each in (modes, repeated))
    codes, _ = operation.assess(envelope, np.array(rows, float), modes, repeated, np.zeros(18, bool))
    return [Assessment(code).name.lower() for code in codes]


@pytest.mark.parametrize(
    ("row", "state"),
    [
        (RUNNING, "assessed"),
        ((39, 4, 0), "stopped"),
        ((40, 4, 0), "assessed"),
        ((800, 12, 3.1), "curtailed"),  # under 97 % of 2,000 kW, and pitched out by over 3°
        ((800, 12, 2.9), "assessed"),  # the power alone says so, which makes it a finding
        ((1030, 8.5, 9), "assessed"),  # the pitch alone: 97 % of 1,050 kW is 1,018.5
        ((2000, 21, 25), "unfamiliar_weather"),
        ((np.nan, np.nan, 0), "no_data"),
        ((np.nan, 8.5, 0), "assessed"),  # wind and pitch stand in for the power
    ],
)
def test_a_row_is_set_aside_only_on_the_word_of_two_sensors(row, state):
    assert assessed([row]) == [state]


def test_the_log_and_a_dead_link_overrule_the_signals():
    modes = [
        MODE_NUMBERS[mode] for mode in (OperatingMode.CURTAILED, OperatingMode.PRODUCING, OperatingMode.FAULT)
    ]
    assert assessed([RUNNING] * 3, modes=modes, repeated=[False, True, False]) == [
        "curtailed",
        "repeated",
        "stopped",
    ]


@pytest.mark.parametrize(("stops", "starting"), [(1, 2), (12, 2), (13, 6), (30, 6)])
def test_a_start_takes_two_rows_and_lasts_while_over_12_of_the_last_18_were_stops(stops, starting):
    assert assessed([STOPPED] * stops + [RUNNING] * 8)[stops:] == ["starting"] * starting + ["assessed"] * (
        8 - starting
    )


def test_two_corroborating_sensors_overrule_a_power_that_reads_zero():
    # Two currents, at 1.25 kW to the ampere.
    currents = replace(
        ENVELOPE,
        witnesses=np.array([3, 4]),
        witness_lines=np.array([[1.25, 1.25], [0, 0]]),
        weather_weights=np.zeros((5, 1)),
        centre=np.zeros(5),
    )
    assert assessed([(0, 8.5, 0, 840, 840)], envelope=currents) == ["assessed"]
    assert assessed([(0, 8.5, 0, 840, 0)], envelope=currents) == ["stopped"]


def test_limits_follow_from_each_sensors_unit_role_and_spread():
    traits = [
        SensorTraits("°C"),
        SensorTraits("°C"),
        SensorTraits("°C"),
        SensorTraits("kW", role=SensorRole.POWER),
    ]
    scaling = Scaling(centre=np.array([50, 50, 80, 800.0]), spread=np.array([2, 8, 25, 600.0]))
    limits = learn_limits(SIGNATURES, np.zeros((200, 4)), scaling, traits, np.empty(0, int))
    # 0.4 spreads, kept between 2 and 4 °C; for power, 3 % of its spread or 5 % of its reading.
    assert limits.high * scaling.spread == pytest.approx([2, 3.2, 4, 18])
    assert limits.low * scaling.spread == pytest.approx([5, 5, 5, 18])
    assert (limits.share.tolist(), limits.pace.tolist()) == ([0, 0, 0, 0.05], [1, 1, 1, 0.25])


def test_a_sensor_that_wandered_in_the_reference_gets_a_wider_limit():
    residuals = np.tile(CENTRING[0], (200, 1))  # as from a bias of 1 on the first sensor, throughout
    scaling = Scaling(np.zeros(4), np.ones(4))
    limits = learn_limits(SIGNATURES, residuals, scaling, [SensorTraits()] * 4, np.array([3]))
    assert limits.high == pytest.approx([3.5 / 1.645, 3.5 / 1.645 / 3, 3.5 / 1.645 / 3, 6])


def test_the_limit_on_a_bias_is_the_greatest_of_three():
    limits = Limits(
        high=np.full(3, 0.1),
        low=np.full(3, 0.3),
        share=np.array([0, 0.1, 0]),
        zero=np.full(3, -4),
        pace=np.ones(3),
    )
    nothing = np.empty(0)
    solution = arcana.Solution(
        (), nothing, nothing, np.array([-1, 1, 1]), np.array([0, 0, 0.2]), nothing, nothing, np.ones((5, 3))
    )
    assert limits.at(solution) == pytest.approx([0.3, 0.1 * (1 + 4), 3 * 0.2])


def test_the_cusum_dates_the_onset_the_alarm_and_the_end():
    # Less 1, and capped at 3, the sums are 0, 0.5, 0, 1, 1, 3, 4. From there, 0.5 less the level: 0, 0.5, 1.
    levels = np.array([0, 1.5, 0, 2, np.nan, 9, 2, 1, 0, 0, 0])
    (drift,) = find_drifts(
        levels, Cusum(reference_value=1, decision_limit=4, cap=3, lasting_level=0.5, ending_limit=1)
    )
    assert (drift.blocks.tolist(), drift.alarm, drift.end) == ([3, 5, 6, 7], 6, 8)


@pytest.mark.parametrize(
    ("raised", "ends", "warns"),
    [(40, 41, True), (39, 41, False), (39, 100, True), (99.9, 101, True), (100, 101, False)],
)
def test_a_warning_is_raised_in_the_60_days_before_or_is_still_firing(raised, ends, warns):
    assert warns_of(Forewarning(1, "gearbox", raised, ends), Failure(1, "gearbox", 100)) is warns
    assert not warns_of(Forewarning(1, "generator", raised, ends), Failure(1, "gearbox", 100))


def test_chance_is_the_share_of_turbine_time_from_which_an_alert_would_have_warned():
    # 60 days of one turbine, out of 200 days of two.
    alerts, periods = (
        [Forewarning(2, "gearbox", 5, 6), Forewarning(1, "yaw", 90, 91)],
        {1: (0, 200), 2: (0, 200)},
    )
    assert warned_by_chance(alerts, [Failure(1, "gearbox", 100)], periods).mean() == pytest.approx(
        0.15, abs=0.02
    )
