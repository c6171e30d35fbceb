"""Which category a stop or a loss gets, and what that does to availability. All data is simulated."""

from dataclasses import fields

import numpy as np
import pandas as pd
import pytest

from app.analysis.production.availability import Figures
from app.analysis.production.categories import Loss
from app.analysis.production.controller import flagged_rows
from app.fleet import logbook
from app.fleet.farms import get_farm, get_turbine
from app.imports.importing import file_source, run_import
from app.ingest.results import ReadOptions
from app.ledger.decisions import set_price
from app.ledger.logged_causes import loss_of_entry
from app.reports.documents import document_of
from app.vocabulary import AlertState, AlertStatus, LossCategory, ReportFormat, Severity
from tests.alerts.samples import add_alert
from tests.production.windy_farm import FARM, at, change_power, healthy, load, report_on, stop


def losses(figures):
    return {category: mwh for category, mwh in figures.lost_mwh.items() if mwh > 0.05}


def categories_of_stops(report):
    stops = sorted(report.stops, key=lambda each: (each.turbine, each.starts_at))
    return [(each.turbine, each.category) for each in stops if each.stopped_hours > 2]


def load_iec_log(database, folder, *rows):
    path = folder / "log.csv"
    path.write_text(
        "\n".join(["turbine,start,end,Status,code,message,IEC category", *rows]), encoding="utf-8"
    )
    run_import(database, [file_source(path, ReadOptions())], farm=FARM)


def test_a_month_that_is_worked_out_by_hand(database, tmp_path):
    """Each hour has winds of 5 to 10 m/s and powers of 300 to 1,500 kW: 7.5 m/s and 0.9 MWh. April has 720 hours."""
    stamps = pd.date_range("2024-04-01", periods=720 * 6, freq="10min", tz="UTC")
    hour = {"active_power_kw": [300.0, 500, 800, 1000, 1300, 1500], "wind_speed": [5.0, 6, 7, 8, 9, 10]}
    frames = {name: pd.DataFrame({key: each * 720 for key, each in hour.items()}, stamps) for name in "AB"}
    stop(frames["A"], "2024-04-03", "2024-04-09")  # a fault of 24 h and its repair of 120 h
    stop(frames["A"], "2024-04-15 08:00", "2024-04-15 18:00")  # a service of 10 h
    change_power(frames["A"], "2024-04-20", "2024-04-22", lambda power: power.clip(upper=200))  # 48 h
    frames["A"] = frames["A"].drop(frames["A"].loc["2024-04-25":"2024-04-25"].index)  # a gap of 24 h
    load(database, tmp_path, frames)
    log = [
        "A,2024-04-03T00:00Z,2024-04-04T00:00Z,11,Converter fault",
        "A,2024-04-04T00:00Z,2024-04-09T00:00Z,12,Service mode",
        "A,2024-04-15T08:00Z,2024-04-15T18:00Z,12,Service mode",
        "A,2024-04-20T00:00Z,2024-04-22T00:00Z,13,Curtailment",
    ]
    load(database, tmp_path, log="\n".join(log))
    with database.writing() as session:
        set_price(get_farm(session, FARM), 50, "EUR")
    report = report_on(database, "2024-04-01", "2024-05-01")

    nothing = dict.fromkeys(LossCategory, 0)
    lost = nothing | {"forced_outage": 144 * 0.9, "maintenance": 10 * 0.9, "curtailment": 48 * (0.9 - 0.2)}
    for figures, produced, known, hours in (
        (report.turbines[0], 494 * 0.9 + 48 * 0.2, 696, 720),
        (report.total, 454.2 + 720 * 0.9, 696 + 720, 1440),
        (report.months[0], 1102.2, 1416, 1440),
    ):
        found = {each.name: getattr(figures, each.name) for each in fields(Figures)}
        assert found.pop("standing_shortfall_mwh", None) is None
        assert found.pop("lost_mwh") == pytest.approx(lost, abs=0.005)
        assert found.pop("stopped_hours") == pytest.approx(
            nothing | {"forced_outage": 144, "maintenance": 10}
        )
        assert sum(found.pop("potential_hours").values()) == pytest.approx(known)
        assert found == pytest.approx(
            {
                "produced_mwh": produced,
                "total_lost_mwh": 172.2,
                "potential_mwh": produced + 172.2,
                "lost_money": 8610,
                "time_availability": 1 - 154 / known,
                "technical_time_availability": 1 - 144 / (known - 10),
                "production_availability": produced / (produced + 172.2),
                "technical_production_availability": produced / (produced + 129.6),
                "data_availability": known / hours,
                "unknown_hours": 24,
                "doubtful_hours": 0,
                "doubtful_mwh": 0,
                "mean_wind_speed": 7.5,
            },
            rel=5e-5,
        )
    assert [
        (each.category, each.code, each.stopped_hours, round(each.lost_mwh, 2)) for each in report.stops
    ] == [
        ("forced_outage", "11", 144, 129.6),
        ("curtailment", "13", 0, 33.6),
        ("maintenance", "12", 10, 9),
    ]
    assert [(each.code, each.count) for each in report.causes] == [("11", 1), ("13", 1), ("12", 1)]


def test_a_fault_stays_a_forced_outage_through_months_of_repair_but_for_suspended_time(database, tmp_path):
    frames = healthy(days=90)
    stop(frames["A"], "2024-03-10", "2024-05-20")
    load(database, tmp_path, frames)
    load_iec_log(
        database,
        tmp_path,
        "A,2024-03-10T00:00Z,2024-03-10T09:00Z,Stop,11,Converter error,Forced outage",
        "A,2024-03-10T09:00Z,2024-05-20T00:00Z,Stop,12,Manual stop on site,Scheduled Maintenance",
        "A,2024-05-10T00:00Z,2024-05-12T00:00Z,Stop,13,Crane cannot lift,Suspended",
    )
    may = report_on(database, "2024-05-01", "2024-05-21", turbine="A").total
    assert {key: hours for key, hours in may.stopped_hours.items() if hours} == pytest.approx(
        {"forced_outage": 17 * 24, "suspended": 48}
    )
    assert may.technical_time_availability == pytest.approx(1 / 18)
    april = report_on(database, "2024-04-01", "2024-05-01", turbine="A")
    assert [(each.category, each.code) for each in april.causes] == [("forced_outage", "11")]


def test_the_logs_iec_category_counts_for_each_event_and_an_alarm_in_a_service_is_no_trip(database, tmp_path):
    frames = healthy(days=20)
    named = {
        "Planned corrective action": "corrective_action",
        "Force majeure": "force_majeure",
        "Requested Shutdown": "curtailment",
        "Out of Environmental Specification": "weather",
        "Technical Standby": "standby",
        "Scheduled Maintenance": "maintenance",
    }
    rows = ["A,2024-03-12T02:00Z,2024-03-12T02:05Z,Stop,7,Emergency stop nacelle,Forced outage"]
    for day, category in zip(range(2, 14, 2), named, strict=True):
        stop(frames["A"], f"2024-03-{day:02}", f"2024-03-{day + 1:02}")
        rows.append(f"A,2024-03-{day:02}T00:00Z,2024-03-{day + 1:02}T00:00Z,Stop,20,Manual stop,{category}")
    load(database, tmp_path, frames)
    load_iec_log(database, tmp_path, *rows)
    total = report_on(database, end="2024-03-21", turbine="A").total
    assert {key for key, hours in total.stopped_hours.items() if hours > 12} == set(named.values())
    assert total.stopped_hours["forced_outage"] == pytest.approx(1 / 6)
    assert total.technical_time_availability == pytest.approx(1 - 1 / 18, abs=0.001)


def test_a_logbook_entry_or_a_new_alert_explains_a_stop_for_as_long_as_it_is_there(each_database, tmp_path):
    frames = healthy(days=45)
    for name, day in (("A", "03-05"), ("A", "03-10"), ("A", "03-15"), ("B", "03-05"), ("B", "03-20")):
        stop(frames[name], f"2024-{day}", f"2024-{day} 20:00")
    load(each_database, tmp_path, frames)
    assert losses(report_on(each_database).total).keys() == {"unexplained"}
    with each_database.writing() as session:
        turbine = get_turbine(session, get_farm(session, FARM), "A")
        entries = [
            logbook.add_entry(
                session, turbine, logged_at=at(time), component=part, remarks=text, repair=repair
            )
            for time, part, text, repair in (
                ("2024-03-05 09:00", "Generator", "Generator damaged", False),
                ("2024-03-09 23:30", "Gearbox", "New oil pump", True),
                ("2024-03-15 08:00", "Turbine", "Annual service", False),
            )
        ]
        alert = add_alert(
            session, farm=FARM, turbine="B", starts_at=at("2024-03-03"), severity=Severity.WARNING
        )
    report = report_on(each_database)
    assert categories_of_stops(report) == [
        ("A", "forced_outage"),
        ("A", "corrective_action"),
        ("A", "maintenance"),
        ("B", "forced_outage"),
        ("B", "unexplained"),
    ]
    assert [(each.starts_at.day, each.alerts[0].id) for each in report.stops if each.alerts] == [
        (5, alert.id)
    ]
    with each_database.writing() as session:
        logbook.delete_entry(session, logbook.get_entry(session, get_farm(session, FARM), entries[0].id))
    assert categories_of_stops(report_on(each_database))[0] == ("A", "unexplained")


def test_a_warning_explains_a_stop_in_the_first_week_of_each_episode_and_none_between(database, tmp_path):
    frames = healthy(days=30)
    for day in ("03-06", "03-22"):
        stop(frames["A"], f"2024-{day}", f"2024-{day} 20:00")
    load(database, tmp_path, frames)
    episodes = [
        {"starts_at": "2024-03-02T00:00Z", "raised_at": "2024-03-03T00:00Z", "ends_at": "2024-03-04T00:00Z"},
        {"starts_at": "2024-03-20T00:00Z", "raised_at": "2024-03-21T00:00Z", "ends_at": None},
    ]
    with database.writing() as session:
        since = at("2024-03-02")
        add_alert(
            session, farm=FARM, turbine="A", starts_at=since, severity=Severity.WARNING, episodes=episodes
        )
    assert categories_of_stops(report_on(database)) == [("A", "unexplained"), ("A", "forced_outage")]


@pytest.mark.parametrize(
    ("text", "is_repair", "loss"),
    [
        ("Generator damaged, service team called", False, Loss.FORCED_OUTAGE),
        ("Gearbox broken, inspection on Monday", False, Loss.FORCED_OUTAGE),
        ("Getriebeschaden, Service bestellt", False, Loss.FORCED_OUTAGE),
        ("Oil leakage found during inspection", True, Loss.CORRECTIVE_ACTION),
        ("Damaged bearing replaced", False, Loss.CORRECTIVE_ACTION),
        ("Scheduled maintenance, no faults found", False, Loss.MAINTENANCE),
        ("Blade inspection: no cracks or damage", False, Loss.MAINTENANCE),
        ("Jährliche Wartung", False, Loss.MAINTENANCE),
        ("No grid", False, Loss.GRID),
        ("Grid outage, cable damaged", False, Loss.GRID),
    ],
)
def test_a_logbook_entry_that_tells_of_damage_is_no_scheduled_maintenance(text, is_repair, loss):
    assert loss_of_entry(text, is_repair) is loss


@pytest.mark.parametrize(("first_day", "idle_kw"), [("03-01", -4), ("03-01", 1.5), ("03-01 09:00", 0)])
def test_a_turbine_that_has_hardly_run_is_measured_by_its_peers(database, tmp_path, first_day, idle_kw):
    frames = healthy(days=30, turbines="ABCD")
    removed = change_power(frames["D"], f"2024-{first_day}", "2024-04-01", lambda power: power * 0 + idle_kw)
    load(database, tmp_path, frames)
    report = report_on(database, end="2024-03-31")
    assert report.turbines[3].time_availability < 0.02
    assert report.total.time_availability == pytest.approx(0.75, abs=0.01)
    assert losses(report.total) == {"unexplained": pytest.approx(removed, rel=0.03)}


def test_a_turbine_that_ran_only_in_light_wind_takes_its_peers_curve_and_a_smaller_one_keeps_its_own(
    database, tmp_path
):
    frames = healthy(days=30, turbines="ABCD")
    is_windy = frames["A"]["wind_speed"] > 7.5
    removed = change_power(frames["A"], "2024-03-01", "2024-04-01", lambda power: power.mask(is_windy, 0))
    frames["D"]["active_power_kw"] *= 0.4
    load(database, tmp_path, frames)
    with database.writing() as session:
        for name in "ABC":
            get_turbine(session, get_farm(session, FARM), name).rated_power_kw = 2000
    first, *_, small = report_on(database, end="2024-03-31").turbines
    assert (first.total_lost_mwh, losses(small)) == (pytest.approx(removed, rel=0.05), {})


def test_a_turbine_without_signals_stays_in_the_report_as_unknown(database, tmp_path):
    frames = healthy(days=10)
    stop(frames["A"], "2024-03-02", "2024-03-03")
    load(database, tmp_path, frames)
    load(database, tmp_path, log="D,2024-03-05T00:00Z,2024-03-07T00:00Z,11,Converter fault")
    report = report_on(database, end="2024-03-11")
    silent = report.turbines[3]
    assert (silent.turbine, silent.time_availability, silent.unknown_hours) == ("D", None, 240)
    assert report.total.data_availability == 0.75 and "unknown for D" in report.notes[0]
    assert document_of(report, ReportFormat.HTML).content.count(b'class="lane unknown"') == 1


def test_an_hourly_row_counts_for_an_hour_in_energy_time_and_loss(database, tmp_path):
    frames = {name: frame.resample("1h").mean() for name, frame in healthy(days=30).items()}
    removed = 6 * stop(frames["A"], "2024-03-10", "2024-03-13")
    load(database, tmp_path, frames)
    load(database, tmp_path, log="A,2024-03-10T00:00Z,2024-03-13T00:00Z,11,Converter fault")
    first = report_on(database, end="2024-03-31").turbines[0]
    assert first.produced_mwh == pytest.approx(frames["A"]["active_power_kw"].sum() / 1000)
    assert losses(first) == {"forced_outage": pytest.approx(removed, rel=0.03)}
    assert (first.time_availability, first.data_availability) == pytest.approx((0.9, 1), abs=0.005)


def test_the_controllers_possible_power_and_set_point_count_where_the_readings_bear_them_out(
    database, tmp_path
):
    frames = healthy(days=30)
    for frame in frames.values():
        frame["possible_power_kw"], frame["power_setpoint_kw"] = frame["active_power_kw"], 2000.0
    frames["A"].loc["2024-03-05":"2024-03-07", "power_setpoint_kw"] = 400
    curtailed = change_power(frames["A"], "2024-03-05", "2024-03-08", lambda power: power.clip(upper=400))
    # This controller is switched off in its stop, and its set point only follows the power.
    stopped = stop(frames["B"], "2024-03-15", "2024-03-17")
    frames["B"]["possible_power_kw"] = frames["B"]["power_setpoint_kw"] = frames["B"]["active_power_kw"]
    load(database, tmp_path, frames)
    with database.writing() as session:
        add_alert(session, farm=FARM, turbine="A", kind="derating", starts_at=at("2024-03-05"))
    report = report_on(database, end="2024-03-31")
    assert report.open_alerts[0].energy_lost_mwh == pytest.approx(curtailed, abs=0.1)
    assert losses(report.total) == {
        "curtailment": pytest.approx(curtailed, rel=1e-3),
        "unexplained": pytest.approx(stopped, rel=0.05),
    }
    assert {(each.turbine, each.potential_from) for each in report.stops if each.lost_mwh > 0.05} == {
        ("A", "controller"),
        ("B", "neighbours"),
    }


def test_a_curtailment_flag_is_believed_unless_it_is_set_at_rated_power():
    power = np.array([2000.0, 2000, 800, 300])
    assert flagged_rows(power, np.array([0, 0, 1, np.nan]), 2000).tolist() == [False, False, True, False]
    assert not flagged_rows(power, np.array([100, 100, 40, 100]), 2000).any()


def test_less_power_is_icing_in_frost_and_underperformance_in_warm_air(database, tmp_path):
    frames, chance = healthy(days=40), np.random.default_rng(3)
    for frame in frames.values():
        frame["ambient_temperature"] = 10.0
        frame.loc["2024-03-08":"2024-03-16", "ambient_temperature"] = -4.0
        frame["wind_speed"] *= np.cbrt((frame["ambient_temperature"] + 273.15) / 288.15)
        frame["wind_speed"] += chance.normal(0, 0.1, len(frame))

    def weakened(power):
        return power * (1 - 0.5 * (1 - (power / 2000) ** 8))

    iced = sum(change_power(frames[name], "2024-03-10", "2024-03-13", weakened) for name in "AB")
    weak = change_power(frames["C"], "2024-03-28", "2024-03-31", weakened)
    load(database, tmp_path, frames)
    report = report_on(database, end="2024-04-10")
    assert losses(report.total) == pytest.approx({"icing": iced, "underperformance": weak}, rel=0.1)
    assert report.turbines[0].technical_production_availability == pytest.approx(1, abs=0.002)


def test_open_alerts_are_those_that_were_firing_at_the_end_of_the_period(database, tmp_path):
    load(database, tmp_path, healthy(days=20))
    with database.writing() as session:
        over = {"farm": FARM, "turbine": "A", "state": AlertState.RESOLVED, "starts_at": at("2024-03-02")}
        add_alert(session, **over, ends_at=at("2024-03-05"))
        closed_since = add_alert(session, **over, ends_at=at("2024-03-15"), status=AlertStatus.CLOSED)
        firing = add_alert(session, farm=FARM, turbine="B", starts_at=at("2024-03-08"))
        add_alert(session, farm=FARM, turbine="C", starts_at=at("2024-03-12"))
    listed = report_on(database, end="2024-03-10").open_alerts
    assert {each.id for each in listed} == {closed_since.id, firing.id}
