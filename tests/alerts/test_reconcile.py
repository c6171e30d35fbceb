"""What becomes of stored alerts, in cases small enough to follow by eye. Times are days."""

from dataclasses import replace
from datetime import timedelta

import pytest
from sqlalchemy import select

from app.alerts.drafts import AlertDraft, Span
from app.alerts.notifications import outbox, targets
from app.alerts.notifications.tables import TargetKind
from app.alerts.queries import AlertFilter, count_alerts
from app.alerts.reconcile import reconcile
from app.alerts.tables import Alert, AlertEvent
from app.analysis.detection.facts import CauseOut, EpisodeOut
from app.times import format_time, wall_clock
from app.vocabulary import STEP, AlertKind, Severity, Trend
from tests.alerts.samples import add_turbine

ORIGIN = wall_clock().replace(minute=0, second=0, microsecond=0) - timedelta(days=1)


def at(day):
    return None if day is None else ORIGIN + timedelta(days=day)


def draft(
    key,
    starts,
    ends=None,
    *,
    sensor="oil",
    kind=AlertKind.BEHAVIOUR,
    severity=Severity.WARNING,
    source="autoencoder",
    size=5,
    beside=(),
):
    names = [sensor, *beside] if sensor else []
    causes = [CauseOut(sensor=name, importance=1, deviation=size, unit="°C") for name in names]
    times = at(starts), at(ends), at(starts + 0.25), None
    return AlertDraft(
        key, kind, severity, *times, "A sentence.", causes, Trend.STEADY, None, None, source=source
    )


def gap(starts, ends=None, **fields):
    return draft("gap", starts, ends, sensor="", kind=AlertKind.DATA_GAP, source="data_link", **fields)


@pytest.fixture
def session(each_database):
    with each_database.writing() as session:
        for name in "1234":
            add_turbine(session, turbine=name).last_stamp = ORIGIN
        yield session


def judge(session, *drafts, turbine="1", since=0, **options):
    span = Span(at(since), at(since), afresh=True)
    return reconcile(session, add_turbine(session, turbine=turbine), drafts, span, **options)


def stored(session):
    alerts = session.scalars(select(Alert).order_by(Alert.id))
    return [(each.id, each.starts_at, each.ends_at, each.withdrawn) for each in alerts]


def test_an_alert_keeps_its_id_through_its_life_and_each_turn_enters_its_history(session):
    assert judge(session, draft("a", 1)) == 1
    for again in (
        draft("a", 1),
        draft("a", 1, severity=Severity.CRITICAL),
        draft("a", 1, 5),
        draft("a", 1),
        draft("a", 1, kind=AlertKind.SENSOR_DEFECT),
    ):
        assert judge(session, again) == 0
    judge(session)
    history = session.scalars(select(AlertEvent.happening).order_by(AlertEvent.id)).all()
    assert history == ["raised", "escalated", "resolved", "reopened", "reclassified", "withdrawn"]
    assert stored(session) == [(1, at(1), at(1.25), True)]


def test_under_another_key_it_is_the_same_alert_if_it_is_within_three_days_and_on_the_same_sensor(session):
    judge(session, draft("a", 1, 2), draft("b", 10, 11), draft("c", 20, 21))
    judge(session, draft("x", 5, 6), draft("y", 14.1, 15), draft("z", 20, 21, sensor="bearing"))
    assert stored(session) == [
        (1, at(5), at(6), False),
        (2, at(10), at(11), True),
        (3, at(20), at(21), True),
        (4, at(14.1), at(15), False),
        (5, at(20), at(21), False),
    ]


def sensors(session):
    return [(each.sensor, each.withdrawn) for each in session.scalars(select(Alert).order_by(Alert.id))]


def test_a_sensor_that_outgrows_the_first_takes_the_alert_over_but_a_lesser_one_does_not(session):
    judge(session, draft("a", 1, sensor="ring", size=3))
    judge(session, hot := draft("a", 1, sensor="bearing", size=14))
    assert sensors(session) == [("bearing", False)]
    judge(session, draft("a", 1, sensor="ring", size=3))
    assert sensors(session) == [("bearing", True), ("ring", False)]
    judge(session, hot)
    assert sensors(session) == [("bearing", False), ("ring", True)]


def test_a_larger_problem_that_began_long_before_does_not_take_over_an_id(session):
    judge(session, draft("a", 100, sensor="bearing", size=3, beside=["winding"]))
    judge(session, draft("b", 1, sensor="winding", size=30))
    assert sensors(session) == [("bearing", True), ("winding", False)]


def test_a_withdrawn_alert_ends_after_its_earlier_episodes(session):
    episodes = [
        EpisodeOut(starts_at=at(day), raised_at=at(day + 0.25), ends_at=at(end))
        for day, end in ((1, 5), (20, None))
    ]
    judge(session, replace(draft("a", 1), episodes=episodes))
    judge(session)
    assert session.scalars(select(Alert.ends_at)).one() == at(20.25)


def test_a_withdrawn_deviation_keeps_the_time_that_its_figures_are_from(session):
    judge(session, draft("a", -40), since=-50)
    judge(session, since=-50)
    assert stored(session) == [(1, at(-40), ORIGIN + STEP, True)]


@pytest.mark.parametrize(("begins", "is_part"), [(2, True), (13, False)])
def test_a_withdrawn_alert_is_not_called_part_of_one_that_began_near_its_end(session, begins, is_part):
    other = draft("b", begins, 14, sensor="bearing", beside=["oil"], kind=AlertKind.DERATING)
    judge(session, draft("a", 1, 14), other)
    judge(session, other)
    assert ("part of another alert" in session.get(Alert, 1).reason) == is_part


def test_an_alert_that_loses_its_first_weeks_says_so_in_its_history(session):
    for starts in (1, 2, 30, 30):
        judge(session, draft("a", starts))
    (text,) = session.scalars(select(AlertEvent.text).filter_by(happening="commented"))
    assert f"first part, from {format_time(at(2))} to {format_time(at(30))}" in text


def test_an_id_follows_its_sensor_when_a_problem_turns_out_to_be_two(session):
    judge(session, draft("a", 1, sensor="bearing", size=14, beside=["ring"]))
    ring = draft("a", 1, sensor="ring", size=3, beside=["bearing"])
    judge(session, ring, draft("b", 2, sensor="bearing", size=14))
    assert sensors(session) == [("bearing", False), ("ring", False)]


def test_a_new_model_inherits_what_it_still_finds_and_resolves_the_rest_where_it_takes_over(session):
    judge(session, draft("a", 1, 2), draft("b", 3), draft("c", 4, sensor="bearing"))
    judge(session, draft("x", 10), since=10)
    assert stored(session) == [(1, at(1), at(2), False), (2, at(3), None, False), (3, at(4), at(10), False)]


def test_one_sources_findings_never_touch_anothers_alerts(session):
    judge(session, draft("a", 1))
    judge(session, draft("b", 1, source="toy"), sources=["toy"])
    judge(session, sources=["toy"])
    assert stored(session) == [(1, at(1), None, False), (2, at(1), at(1.25), True)]


def groups(session):
    return session.scalars(select(Alert.group).order_by(Alert.id)).all()


def test_a_withdrawn_gap_is_given_no_length(session):
    judge(session, gap(0.1))
    judge(session)
    alert = session.scalars(select(Alert)).one()
    began = f"{at(0.1).day} {at(0.1):%b %Y %H:%M} UTC"
    assert alert.withdrawn and alert.summary == f"The turbine had seemed to send no fresh data since {began}."


def test_two_of_four_turbines_that_change_are_chance_and_three_are_a_group(session):
    judge(session, draft("a", 2), turbine="1")
    judge(session, draft("a", 4), turbine="2")
    assert groups(session) == [None, None]
    judge(session, draft("a", 1), turbine="3")
    judge(session, draft("a", 5.5), turbine="4")  # 4.5 days after the first
    *together, apart = groups(session)
    assert (len(set(together)), all(together), apart) == (1, True, None)
    judge(session, turbine="3")
    assert [group is not None for group in groups(session)] == [True, True, False, True]


def test_a_link_outage_is_one_row_one_notification_and_one_all_clear(session):
    targets.create_target(session, name="hook", kind=TargetKind.WEBHOOK, url="http://127.0.0.1:9/hook")

    def sent():
        return [
            (each.event, each.alert_id, each.alert["group"]) for each in outbox.list_deliveries(session)[::-1]
        ]

    for turbine in "123":
        judge(session, gap(0.1), turbine=turbine)
    (group,) = set(groups(session))
    assert [count_alerts(session, AlertFilter(one_per_group=folded)) for folded in (False, True)] == [3, 1]
    assert sent() == [("alert.raised", 1, group)]
    for turbine in "12":
        judge(session, gap(0.1, 0.5), turbine=turbine)
    assert len(sent()) == 1
    judge(session, gap(0.1, 0.6), turbine="3")
    assert sent()[1:] == [("alert.resolved", 1, group)]
