"""An alert, its evidence, the stoppages, the report and the workbook all give the ledger's energy and cause."""

import io
from datetime import timedelta

import numpy as np
import pytest
from openpyxl import load_workbook
from sqlalchemy import select

from app.alerts.drafts import AlertDraft, Span
from app.alerts.lost_energy import account_for_messages, is_due, update_lost_energy
from app.alerts.notifications import outbox, targets
from app.alerts.notifications.tables import Delivery, TargetKind
from app.alerts.reconcile import reconcile
from app.alerts.schemas import CauseOut, Circumstance
from app.alerts.tables import Alert
from app.fleet.farms import get_farm, get_turbine
from app.insights.sequences import update_sequences
from app.insights.stoppages import read_stoppages
from app.insights.store import find_scope
from app.ledger.months import open_ledger
from app.vocabulary import AlertKind, Severity, Trend
from benchmarks.receiver import receiving
from tests.production.windy_farm import FARM, at, change_power, healthy, load, report_on, stop

ESTIMATE = 999.0
FARM_PATH = f"/api/v1/farms/{FARM}"
PERIOD = {"start": "2024-03-01", "end": "2024-04-20"}


def draft(kind, start, end, **fields):
    """What a review finds, with a guess at the energy that nobody could take for the ledger's."""
    start, end = at(start), end and at(end)
    cause = CauseOut(sensor="active_power_kw", importance=1, deviation=-500, unit="kW")
    estimate = None if kind is AlertKind.BEHAVIOUR else ESTIMATE
    times = (start, end, start + timedelta(hours=1), None)
    return AlertDraft(
        f"1:{kind}:{start}",
        kind,
        Severity.WARNING,
        *times,
        "Guess.",
        [cause],
        Trend.STEADY,
        None,
        None,
        energy_lost_mwh=estimate,
        **fields,
    )


def review(database, turbine, drafts):
    with database.writing() as session:
        span = Span(at("2024-03-01"), at("2024-03-01"), afresh=True)
        reconcile(session, get_turbine(session, get_farm(session, FARM), turbine), drafts, span)


def alerts_of(database):
    with database.reading() as session:
        return session.scalars(select(Alert).order_by(Alert.id)).all()


def accounted(database):
    update_lost_energy(database, 1)
    return [alert.energy_lost_mwh for alert in alerts_of(database)]


@pytest.mark.parametrize("seed", range(2))
def test_a_stop_has_one_energy_and_one_cause_wherever_it_is_shown(database, client, tmp_path, seed):
    chance, frames, log, truth = np.random.default_rng(seed), healthy(seed=seed), [], []
    drafts_of = {}
    for turbine, frame in frames.items():
        drafts = drafts_of[turbine] = []
        for day in ("2024-03-08", "2024-03-31", "2024-04-10"):  # the second stop reaches into April
            start = at(day) + timedelta(minutes=10 * int(chance.integers(60, 140)))
            end = start + timedelta(minutes=10 * int(chance.integers(90, 300)))
            span = [each.replace(tzinfo=None) for each in (start, end)]
            code, tripped = str(100 + len(truth)), start + timedelta(seconds=int(chance.integers(500)))
            # A common alarm, whose code sorts first, comes in the same second. Another follows.
            for name, begins in (
                (f"{code},Pitch fault {code}", tripped),
                ("1,Safety chain fault", tripped),
                ("2,Brake fault", tripped + timedelta(hours=2)),
            ):
                log.append(f"{turbine},{begins.isoformat()},{end.isoformat()},{name}")
            truth.append((turbine, code, stop(frame, *span)))
            # A detector counts only usable wind, so its span is within the stop.
            late, early = (timedelta(minutes=10 * int(each)) for each in chance.integers(20, size=2))
            drafts.append(draft(AlertKind.STANDSTILL, span[0] + late, span[1] - early))
    load(database, tmp_path, frames)
    load(database, tmp_path, log="\n".join(log))
    for turbine, drafts in drafts_of.items():
        review(database, turbine, drafts)

    report = client.get(f"{FARM_PATH}/report", params=PERIOD).json()
    book = load_workbook(
        io.BytesIO(client.get(f"{FARM_PATH}/report", params=PERIOD | {"format": "xlsx"}).content)
    )
    titles, *lines = book["Stops"].values
    sheet = [dict(zip(titles, line, strict=True)) for line in lines]
    with database.reading() as session:
        scope = find_scope(session, FARM, None)
    stoppages = update_sequences(database, scope).stoppages
    assert len(stoppages) == len(truth)
    for alert_id, (turbine, code, removed) in enumerate(truth, start=1):
        alert = client.get(f"/api/v1/alerts/{alert_id}").json()
        evidence = client.get(f"/api/v1/alerts/{alert_id}/evidence").json()["lost_energy"]
        (listed,) = [
            each for each in report["stops"] if alert_id in [linked["id"] for linked in each["alerts"]]
        ]
        (line,) = [each for each in sheet if each["Alerts"] == str(alert_id)]
        (stoppage,) = [each for each in stoppages if (each.turbine, each.code) == (turbine, code)]
        mwh = listed["lost_mwh"]
        assert mwh == pytest.approx(removed, rel=0.1, abs=0.2)
        assert [
            evidence["stopped_kwh"] / 1000,
            stoppage.energy_lost_mwh,
            line["Lost (MWh)"],
        ] == pytest.approx([mwh] * 3, abs=1e-4)
        assert alert["energy_lost_mwh"] == round(mwh, 1)
        assert [evidence["code"], listed["code"], line["Status code"]] == [code] * 3
        assert alert["summary"].endswith(f"It stopped with “Pitch fault {code}”.")
        page = client.get(f"/alerts/{alert_id}/energy").text
        assert f"{mwh:.1f}\u00a0MWh" in page and f"Pitch fault {code}" in page


def test_a_later_review_leaves_the_ledgers_figure_and_cause_and_changes_nothing(
    each_database, tmp_path, monkeypatch
):
    database, frames = each_database, healthy(days=30)
    removed = stop(frames["A"], "2024-03-28", "2024-04-01")
    load(database, tmp_path, frames)
    load(database, tmp_path, log="A,2024-03-28T00:01Z,2024-04-01T00:00Z,11,Converter fault")
    monkeypatch.setattr(outbox, "wall_clock", lambda: at("2024-03-31"))  # so that the alert is news
    with receiving() as receiver, database.writing() as session:
        targets.create_target(session, name="hook", kind=TargetKind.WEBHOOK, url=receiver.url)
    guess = Circumstance(kind="status_event", at=at("2024-03-28"), text="Something else")
    drafts = [draft(AlertKind.STANDSTILL, "2024-03-30 12:00", None, circumstances=[guess])]
    review(database, "A", drafts)
    assert alerts_of(database)[0].energy_lost_mwh == ESTIMATE
    assert accounted(database) == [pytest.approx(removed, rel=0.05)]
    (before,) = alerts_of(database)
    review(database, "A", drafts)
    update_lost_energy(database, 1)
    (after,) = alerts_of(database)
    assert (after.change, after.energy_lost_mwh) == (before.change, before.energy_lost_mwh)
    assert "Converter fault" in after.summary
    with database.reading() as session:
        assert not is_due(session, open_ledger(session, get_farm(session, FARM)))
        (message,) = session.scalars(select(Delivery))
        assert (message.alert["energy_lost_mwh"], message.alert["summary"]) == (
            after.energy_lost_mwh,
            after.summary,
        )


def test_a_message_has_the_loss_of_the_rows_that_brought_it_about(database, tmp_path, monkeypatch):
    frames = healthy(days=30)
    removed = stop(frames["A"], "2024-03-28", "2024-03-30 12:00")
    load(database, tmp_path, {name: frame[:"2024-03-28"] for name, frame in frames.items()})
    monkeypatch.setattr(outbox, "wall_clock", lambda: at("2024-03-29"))
    with receiving() as receiver, database.writing() as session:
        target = targets.create_target(session, name="hook", kind=TargetKind.WEBHOOK, url=receiver.url)
    review(database, "A", [draft(AlertKind.STANDSTILL, "2024-03-28", None)])
    assert accounted(database)[0] < 0.8 * removed
    load(database, tmp_path, frames)
    review(database, "A", [draft(AlertKind.STANDSTILL, "2024-03-28", "2024-03-30 12:00")])
    account_for_messages(database, target.id)
    with database.reading() as session:
        last = session.scalars(select(Delivery).order_by(Delivery.id)).all()[-1]
    assert (last.event, last.alert["energy_lost_mwh"]) == ("alert.resolved", pytest.approx(removed, rel=0.05))


def test_no_loss_is_in_two_alerts_and_a_hot_bearing_has_none(database, client, tmp_path):
    frames = healthy(days=30)
    removed = [stop(frames["A"], "2024-03-10", "2024-03-12"), stop(frames["A"], "2024-03-12", "2024-03-15")]
    load(database, tmp_path, frames)
    spans = [("2024-03-10 06:00", "2024-03-11"), ("2024-03-12", "2024-03-14")]
    review(
        database,
        "A",
        [
            *(draft(AlertKind.STANDSTILL, *span) for span in spans),
            draft(AlertKind.BEHAVIOUR, "2024-03-05", None),
        ],
    )
    *stops, heat = accounted(database)
    assert stops == pytest.approx(removed, rel=0.06) and heat is None
    assert sum(stops) == pytest.approx(report_on(database).total.total_lost_mwh, abs=0.1)
    assert client.get("/api/v1/alerts/3/evidence").json()["lost_energy"] is None
    assert "Energy lost" not in client.get("/alerts/3").text


@pytest.mark.parametrize(
    ("kind", "category"), [(AlertKind.MISALIGNMENT, "underperformance"), (AlertKind.DERATING, "derating")]
)
def test_the_ledger_books_a_detected_loss_that_its_own_tests_pass_over(database, tmp_path, kind, category):
    frames, span = healthy(days=130), ("2024-07-02", "2024-07-07")

    def lessen(power):
        if kind is AlertKind.MISALIGNMENT:
            return power.where(power > 1900, power * 0.96)
        return power.clip(
            upper=800 + 15 * (-1) ** np.arange(len(power))
        )  # too restless for the ledger's test

    removed = change_power(frames["A"], *span, lessen)
    stopped = stop(frames["A"], "2024-07-07", "2024-07-08")
    load(database, tmp_path, frames)

    def losses():
        return report_on(database, "2024-07-01", "2024-07-09").total.lost_mwh

    unscored = losses()
    assert unscored[category] == 0
    review(database, "A", [draft(kind, span[0], "2024-07-08")])
    booked = losses()
    assert accounted(database) == [pytest.approx(booked[category], abs=0.05)]
    assert booked[category] == pytest.approx(removed, rel=0.25)
    assert booked["unexplained"] == unscored["unexplained"] == pytest.approx(stopped, rel=0.1)
    review(database, "A", [])
    assert (losses(), accounted(database)) == (unscored, [None])


def test_a_short_trip_costs_its_dip_and_an_alarm_in_a_gap_only_its_hours(database, tmp_path):
    frames = healthy(days=20)
    frames["A"] = frames["A"].drop(frames["A"].loc["2024-03-15":"2024-03-16"].index)
    row = frames["A"].loc["2024-03-05":, "active_power_kw"].idxmax().tz_localize(None)
    removed = change_power(frames["A"], row, row + timedelta(minutes=10), lambda power: power * 0.4)
    load(database, tmp_path, frames)
    logged = row - timedelta(minutes=8)  # as where stamps mark the end of their interval
    log = [
        f"A,{logged.isoformat()}Z,{(logged + timedelta(minutes=6)).isoformat()}Z,1,Pitch fault",
        "A,2024-03-15T06:00Z,2024-03-15T09:00Z,2,Converter fault",
    ]
    load(database, tmp_path, log="\n".join(log))
    with database.reading() as session:  # nothing has been accounted yet
        trip, in_gap = read_stoppages(session, find_scope(session, FARM, None)).stoppages
    assert (trip.code, trip.hours, trip.energy_lost_mwh) == ("1", 0.1, pytest.approx(removed, rel=0.1))
    assert (in_gap.code, in_gap.hours, in_gap.energy_lost_mwh) == ("2", 3, None)
    (listed,) = report_on(database).stops
    assert (listed.code, listed.lost_mwh) == ("1", pytest.approx(trip.energy_lost_mwh, abs=1e-4))
