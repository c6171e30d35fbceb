from datetime import UTC, date, datetime, timedelta

import pytest
import zstandard

from app.alerts.tables import ScoringMark
from app.analysis.detection.facts import EpisodeOut
from app.fleet.farms import turbines_by_farm
from app.fleet.tables import Farm, Turbine
from app.monitoring.scoring.days import empty_rows
from app.monitoring.tables import ModelVersion, TurbineDay
from app.monitoring.views.health import Doubt, Health, farm_health, fleet_health, pulse
from app.monitoring.views.health_history import health_history
from app.vocabulary import MODE_NUMBERS, STEP, AlertKind, AlertStatus, Assessment, ClosingReason, Severity
from tests.alerts.samples import add_alert


def march(day, hour=0):
    return datetime(2024, 3, day, hour, tzinfo=UTC)


def add_turbine(session, farm, name, *, data_until=11, scored_until=11, assessed=100, modelled=True):
    """With data from 1 March, scored from 4 March."""
    stamps = {"first_stamp": march(1), "last_stamp": march(data_until) - STEP}
    session.add(turbine := Turbine(farm_id=farm.id, name=name, **stamps))
    session.flush()
    if not modelled:
        return
    empty = {"periods": [], "sensors": [], "columns": [], "dropped": {}, "settings": {}, "validation": {}}
    trained = {"trained_from": march(1), "trained_until": march(4), "digest": "", "arrays": b""}
    session.add(version := ModelVersion(turbine_id=turbine.id, number=1, active=True, **empty, **trained))
    session.flush()
    own = {"turbine_id": turbine.id, "model_id": version.id}
    until = march(min(scored_until, data_until))
    session.add(
        ScoringMark(
            **own,
            sensitivity=1,
            scored_from=march(4),
            scored_until=until,
            last_report=until,
            silent_until=until,
            runs=1,
        )
    )
    counts = {"rows_present": 144, "rows_assessed": assessed, "rows_anomalous": assessed // 4, "threshold": 1}
    rows = empty_rows(144)  # assessed from midnight, anomalous at first, and at fault from 18:00
    rows["assessment"] = [Assessment.ASSESSED] * assessed + [Assessment.STOPPED] * (144 - assessed)
    rows["score"][:assessed] = [2] * (assessed // 4) + [0.5] * (assessed - assessed // 4)
    rows["mode"] = [MODE_NUMBERS["producing"]] * 108 + [MODE_NUMBERS["fault"]] * 36
    packed = zstandard.compress(rows.tobytes())
    detail = {"mode_rows": {"producing": 108, "fault": 36}, "rows": packed, "heat": b""}
    session.add_all(
        TurbineDay(**own, day=date(2024, 3, day), **counts, **detail) for day in range(4, until.day)
    )


@pytest.fixture
def session(database):
    with database.writing() as opened:
        yield opened


@pytest.fixture
def farm(session):
    session.add(farm := Farm(name="North"))
    session.flush()
    add_turbine(session, farm, "T01")
    return farm


def healths(session, farm, **options):
    return [entry.health for entry in farm_health(session, farm, **options).turbines]


def test_only_a_turbine_that_was_assessed_lately_is_normal(session, farm):
    add_turbine(session, farm, "T02", data_until=10)
    add_turbine(session, farm, "T03", modelled=False)
    add_turbine(session, farm, "T04", scored_until=9)
    add_turbine(session, farm, "T05", assessed=0)
    session.add(Turbine(farm_id=farm.id, name="T06"))
    turbines = farm_health(session, farm).turbines
    assert [(entry.health, entry.doubt) for entry in turbines] == [
        (Health.NORMAL, None),
        (Health.STALE, Doubt.NO_DATA),
        (Health.UNASSESSED, Doubt.NO_MODEL),
        (Health.UNASSESSED, Doubt.NOT_SCORED),
        (Health.UNASSESSED, Doubt.NOT_PRODUCING),
        (Health.UNASSESSED, Doubt.NO_SIGNALS),
    ]
    assert turbines[0].modes == {"producing": 0.75, "fault": 0.25}


def test_each_farm_of_the_fleet_is_judged_at_its_own_present_and_in_its_own_zone(session, farm):
    add_alert(session, severity=Severity.CRITICAL)
    # In both zones, today and yesterday hold the first rows of only one UTC day, the 7th.
    zoned = [Farm(name="South", timezone="Asia/Karachi"), Farm(name="West", timezone="America/Lima")]
    session.add_all([*zoned, empty := Farm(name="Zero")])
    session.flush()
    for each in zoned:
        add_turbine(session, each, "T01", data_until=8, assessed=5)
        add_turbine(session, each, "T02", data_until=8, assessed=6)
        add_turbine(session, each, "T03", data_until=8, modelled=False)
        add_turbine(session, each, "T04", data_until=7)
    session.add(Turbine(farm_id=empty.id, name="T01"))
    healths = fleet_health(session, turbines_by_farm(session))
    assert [health.at for health in healths] == [march(11), march(8), march(8), None]
    assert healths[0].turbines[0].health is Health.CRITICAL
    assert [[entry.doubt for entry in health.turbines] for health in healths] == [
        [None],
        *[[Doubt.NOT_PRODUCING, None, Doubt.NO_MODEL, Doubt.NO_DATA]] * 2,
        [Doubt.NO_SIGNALS],
    ]


def test_a_live_farm_goes_stale_by_the_clock(session, farm):
    farm.live = True
    assert healths(session, farm) == [Health.STALE]


@pytest.mark.parametrize(
    ("fields", "health"),
    [
        ({"severity": Severity.CRITICAL}, Health.CRITICAL),
        ({"kind": AlertKind.DATA_GAP}, Health.STALE),
        ({"status": AlertStatus.CLOSED, "closing_reason": ClosingReason.CONFIRMED_FAULT}, Health.WARNING),
        ({"status": AlertStatus.CLOSED, "closing_reason": ClosingReason.FALSE_ALARM}, Health.NORMAL),
        ({"status": AlertStatus.CLOSED, "closing_reason": ClosingReason.NEW_NORMAL}, Health.NORMAL),
        ({"withdrawn": True}, Health.NORMAL),
    ],
)
def test_an_alert_colours_its_turbine_until_it_is_dismissed(session, farm, fields, health):
    add_alert(session, **fields)
    assert healths(session, farm) == [health]


def test_attention_goes_to_the_gravest_and_then_to_what_nobody_has_seen(session, farm):
    closed = add_alert(session, severity=Severity.CRITICAL, status=AlertStatus.CLOSED)
    seen, new = add_alert(session, status=AlertStatus.ACKNOWLEDGED), add_alert(session)
    critical = add_alert(session, severity=Severity.CRITICAL, status=AlertStatus.ACKNOWLEDGED)
    assert [alert for _, alert in farm_health(session, farm).alerts] == [critical, new, seen, closed]


def test_replay_and_history_show_an_alert_from_when_it_was_known_until_it_ended(session, farm):
    times = {"starts_at": march(4), "raised_at": march(6, 12), "critical_from": march(7), "ends_at": march(8)}
    add_alert(session, severity=Severity.CRITICAL, **times)
    expected = [Health.UNASSESSED] * 4 + [Health.NORMAL] * 2 + [Health.WARNING, Health.CRITICAL]
    expected += [Health.NORMAL] * 3
    days = [date(2024, 2, 29) + timedelta(days=day) for day in range(11)]
    assert [healths(session, farm, day=day)[0] for day in days] == expected
    history = health_history(session, farm, first=days[0], last=days[-1])
    assert history.ranks[0].tolist() == [health.rank for health in expected]
    assert history.anomalous[0, -1] == 0.25


def test_each_episode_keeps_its_own_severity_in_the_replay_and_the_history(session, farm):
    grave = EpisodeOut(starts_at=march(5), raised_at=march(5), ends_at=march(7), critical_from=march(6, 1))
    mild = EpisodeOut(starts_at=march(9), raised_at=march(9), ends_at=None)
    episodes = [each.model_dump(mode="json") for each in (grave, mild)]
    add_alert(session, starts_at=march(5), raised_at=march(5), episodes=episodes)
    days = [date(2024, 3, day) for day in range(5, 11)]
    expected = [Health.WARNING, Health.CRITICAL, *[Health.NORMAL] * 2, *[Health.WARNING] * 2]
    assert [healths(session, farm, day=day)[0] for day in days] == expected
    history = health_history(session, farm, first=days[0], last=days[-1])
    assert history.ranks[0].tolist() == [health.rank for health in expected]


def test_an_alert_falls_on_the_day_of_the_zone(session, farm):
    add_alert(session, starts_at=march(6, 2), raised_at=march(6, 2), ends_at=march(6, 4))
    days = [date(2024, 3, day) for day in (5, 6)]
    for zone, expected in (
        ("America/Chicago", [Health.WARNING, Health.NORMAL]),
        ("Asia/Kathmandu", [Health.NORMAL, Health.WARNING]),
    ):
        assert [healths(session, farm, day=day, zone=zone)[0] for day in days] == expected
        history = health_history(session, farm, first=days[0], last=days[1], zone=zone)
        assert history.ranks[0].tolist() == [health.rank for health in expected]


def test_an_alert_that_the_last_row_raises_is_on_the_last_day_as_it_is_on_the_map(session, farm):
    add_alert(session, starts_at=march(6), raised_at=march(11))
    history = health_history(session, farm, first=date(2024, 3, 9), last=date(2024, 3, 10))
    assert healths(session, farm) == [Health.WARNING]
    assert history.ranks[0].tolist() == [Health.NORMAL.rank, Health.WARNING.rank]


def test_stored_days_are_cut_at_the_midnight_of_the_zone(session, farm):
    """Chicago's 3 March ends at 06:00 UTC on the first scored day, and its 10 March starts at 06:00 on the last."""
    history = health_history(
        session, farm, first=date(2024, 3, 2), last=date(2024, 3, 10), zone="America/Chicago"
    )
    assert history.ranks[0].tolist() == [Health.UNASSESSED.rank] + [Health.NORMAL.rank] * 8
    assert history.anomalous[0, 1:].tolist() == pytest.approx([25 / 36] + [0.25] * 6 + [0])


@pytest.mark.parametrize("shares", [True, False])
def test_a_short_spell_of_production_counts_for_the_day_of_the_zone(session, farm, shares):
    """It ends at 01:20 UTC, which is still the evening before in Chicago."""
    add_turbine(session, farm, "T02", assessed=8)
    span = {"first": date(2024, 3, 3), "last": date(2024, 3, 10), "zone": "America/Chicago"}
    ranks = health_history(session, farm, **span, shares=shares).ranks
    assert ranks[0].tolist() == [Health.NORMAL.rank] * 8
    assert ranks[1].tolist() == [Health.NORMAL.rank] * 7 + [Health.UNASSESSED.rank]


@pytest.mark.parametrize(
    ("zone", "day", "shown", "modes"),
    [
        ("Asia/Tokyo", None, 11, {"producing": 3 / 9, "fault": 6 / 9}),  # it is 09:00 there
        ("Asia/Tokyo", 4, 4, {"producing": 15 / 24}),  # scored from 09:00
        ("America/Chicago", 3, 3, {"producing": 6 / 24}),
        ("America/Chicago", None, 10, {"producing": 12 / 18, "fault": 6 / 18}),  # the clocks went forward
    ],
)
def test_modes_are_shares_of_the_day_of_the_zone(session, farm, zone, day, shown, modes):
    health = farm_health(session, farm, day=day and date(2024, 3, day), zone=zone)
    assert health.day == date(2024, 3, shown)
    assert health.turbines[0].modes == pytest.approx(modes)


def test_a_day_on_which_the_clocks_go_forward_has_23_hours(session, farm):
    add_turbine(session, farm, "T02", data_until=13, scored_until=13)
    health = farm_health(session, farm, day=date(2024, 3, 10), zone="America/Chicago")
    assert health.at == march(11, 5)
    assert health.turbines[1].modes == pytest.approx({"producing": 17 / 23, "fault": 6 / 23})


def test_the_pulse_changes_with_an_alert_on_either_database(each_database):
    with each_database.writing() as session:
        add_alert(session)
        before = pulse(session)
        assert pulse(session) == before
        add_alert(session)
        assert pulse(session) != before
