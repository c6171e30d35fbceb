from contextlib import closing
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import settings as examples
from hypothesis import strategies as st

from app.database.connection import open_database
from app.errors import NotEnoughDataError
from app.fleet.farms import get_farm, get_turbine
from app.grid import time_of
from app.ledger.account import read_account, read_rows
from app.ledger.accounting import update_account
from app.ledger.decisions import move_stop, undo_move
from app.ledger.months import open_ledger
from app.ledger.periods import choose_period
from app.ledger.potential_rows import potential_rows
from app.monitoring.upkeep.farm_settings import configure_farm
from app.reports.report import current_report
from app.settings import Settings
from app.vocabulary import AlertKind, LossCategory
from tests.alerts.samples import add_alert
from tests.production.windy_farm import FARM, at, change_power, healthy, load, report_on, stop

# Each has a change of the clocks in the data: on 31 March, 10 March and, by half an hour, 7 April.
ZONES = ("Europe/Berlin", "America/St_Johns", "Australia/Lord_Howe")


def losses(figures):
    return {category: mwh for category, mwh in figures.lost_mwh.items() if mwh > 0.05}


@pytest.fixture(scope="module")
def troubled(tmp_path_factory):
    """A farm in each zone, with stops, caps, gaps, repeated rows and a moved stop."""
    frames, chance, home = healthy(), np.random.default_rng(1), tmp_path_factory.mktemp("troubled")
    for frame in frames.values():
        for first, rows, level in zip(
            chance.integers(7000, size=24), chance.integers(1, 300, 24), [-9, 900, np.nan] * 8, strict=True
        ):
            frame.iloc[first : first + rows, 0] = np.minimum(frame.iloc[first : first + rows, 0], level)
        frame.iloc[3000:3040] = frame.iloc[3000].to_numpy()
    stop(frames["A"], "2024-03-30", "2024-04-02")
    with closing(open_database(Settings(home=home, database_url=None))) as database:
        for number, zone in enumerate(ZONES):
            load(database, home, frames, farm=f"farm {number}")
            with database.writing() as session:
                configure_farm(session, farm := get_farm(session, f"farm {number}"), timezone=zone)
                span = {"start": at("2024-03-31 00:30"), "end": at("2024-04-01 05:00")}
                move_stop(
                    session,
                    get_turbine(session, farm, "A"),
                    **span,
                    category=LossCategory.GRID,
                    reason="x",
                    author="x",
                )
            update_account(database, farm.id)
        yield database, frames


@examples(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(0, 2), st.lists(st.integers(-2000, 53 * 1440), min_size=3, max_size=3, unique=True))
def test_produced_and_lost_make_the_potential_and_periods_add_up(troubled, number, minutes):
    database, frames = troubled
    start, middle, end = (at("2024-03-01") + timedelta(minutes=each) for each in sorted(minutes))
    with database.reading() as session:
        ledger = open_ledger(session, get_farm(session, f"farm {number}"))
        whole, before, after = (
            read_account(session, ledger, *span) for span in ((start, end), (start, middle), (middle, end))
        )
        turbine = ledger.turbines[minutes[0] % 3]
        rows = potential_rows(session, ledger, turbine, start, end)
    for key, figures in whole.by_turbine.items():
        frame = frames[whole.turbines[key].name]
        in_file = frame.loc[(frame.index >= start) & (frame.index < end), "active_power_kw"].sum() / 6000
        assert figures.produced_mwh == pytest.approx(in_file, abs=1e-9)
        assert figures.potential_mwh == pytest.approx(in_file + sum(figures.lost_mwh.values()), abs=1e-9)
        parts = before.by_turbine[key], after.by_turbine[key]
        for category, mwh in figures.lost_mwh.items():
            assert 0 <= mwh == pytest.approx(sum(part.lost_mwh[category] for part in parts), abs=1e-9)
        assert figures.unknown_hours == pytest.approx(sum(part.unknown_hours for part in parts))
        assert all(
            each is None or 0 <= each <= 1
            for each in (figures.time_availability, figures.production_availability)
        )
    assert whole.by_turbine[turbine.id].potential_mwh == pytest.approx(
        sum(row.potential_kw for row in rows) / 6000
    )
    assert whole.total.potential_mwh == pytest.approx(
        sum(each.potential_mwh for each in whole.by_turbine.values())
    )


@pytest.mark.parametrize(
    ("number", "month", "hours"), [(0, "2024-03", 743), (1, "2024-03", 743), (2, "2024-04", 720.5)]
)
def test_a_month_has_the_hours_of_the_farms_clocks(troubled, number, month, hours):
    database, frames = troubled
    start, end = choose_period(ZONES[number], None, month=month)
    (figures,) = current_report(database, f"farm {number}", start, end, turbine="B").turbines
    assert figures.unknown_hours + sum(figures.potential_hours.values()) == pytest.approx(hours)
    local = frames["B"].tz_convert(ZONES[number])
    assert figures.produced_mwh == pytest.approx(local.loc[month, "active_power_kw"].sum() / 6000)


def test_each_loss_gets_its_size_its_category_and_its_alert(each_database, tmp_path):
    frames = healthy(turbines="ABCD")
    removed = {
        "forced_outage": stop(frames["A"], "2024-03-05", "2024-03-07"),
        "maintenance": stop(frames["A"], "2024-03-10", "2024-03-11"),
        "grid": stop(frames["A"], "2024-03-14", "2024-03-15"),
        "weather": stop(frames["A"], "2024-03-18", "2024-03-19"),
        "standby": stop(frames["A"], "2024-03-22", "2024-03-22 12:00"),
        "unexplained": stop(frames["B"], "2024-03-30", "2024-04-03"),
        "curtailment": change_power(
            frames["B"], "2024-03-08", "2024-03-10", lambda power: power.clip(upper=400)
        ),
        "derating": change_power(
            frames["C"], "2024-04-05", "2024-04-12", lambda power: power.clip(upper=1000)
        ),
        "underperformance": change_power(
            frames["D"],
            "2024-04-14",
            "2024-04-17",
            lambda power: power * (1 - 0.5 * (1 - (power / 2000) ** 8)),
        ),
    }
    load(each_database, tmp_path, frames)
    log = [
        "A,2024-03-05T00:00Z,2024-03-07T00:00Z,11,Converter fault",
        "A,2024-03-10T00:00Z,2024-03-11T00:00Z,12,Maintenance",
        "A,2024-03-14T00:00Z,2024-03-15T00:00Z,13,Grid loss",
        "A,2024-03-18T00:00Z,2024-03-19T00:00Z,14,Icing",
        "A,2024-03-22T00:00Z,2024-03-22T12:00Z,15,Cable untwist",
        "B,2024-03-08T00:00Z,2024-03-10T00:00Z,16,Curtailment",
    ]
    load(each_database, tmp_path, log="\n".join(log))
    with each_database.writing() as session:
        add_alert(session, farm=FARM, turbine="B", starts_at=at("2024-03-31"))  # too late to explain it
        alert = add_alert(
            session, farm=FARM, turbine="B", kind=AlertKind.STANDSTILL, starts_at=at("2024-03-30 06:00")
        )
    report = report_on(each_database)
    assert report.total.lost_mwh == pytest.approx(dict.fromkeys(LossCategory, 0) | removed, rel=0.08)
    (unexplained,) = (
        each for each in report.stops if each.category == "unexplained"
    )  # one, across the months
    assert ([each.id for each in unexplained.alerts], unexplained.potential_from) == (
        [alert.id],
        "neighbours",
    )
    assert {(each.category, each.message) for each in report.causes} >= {("forced_outage", "Converter fault")}
    first = report.turbines[0]
    assert first.time_availability == pytest.approx(1 - 5.5 / 50, abs=0.003)
    assert first.technical_time_availability == pytest.approx(1 - 2 / 49, abs=0.001)
    assert first.production_availability == pytest.approx(first.produced_mwh / first.potential_mwh)


def test_gaps_and_a_dead_link_are_unknown_and_neither_lost_nor_available(database, tmp_path):
    frames = healthy()
    frames["A"] = frames["A"].drop(frames["A"].loc["2024-03-10":"2024-03-19"].index)
    frames["B"].loc["2024-03-10":"2024-03-14"] = [0, 9.0]
    load(database, tmp_path, frames)
    gap, dead, _ = report_on(database).turbines
    assert (losses(gap), gap.time_availability, gap.data_availability, gap.unknown_hours) == ({}, 1, 0.8, 240)
    assert dead.total_lost_mwh < 0.5 and dead.data_availability == pytest.approx(0.9, abs=0.001)
    nothing = report_on(database, "2024-03-11", "2024-03-12", turbine="A").total
    assert (nothing.potential_mwh, nothing.time_availability, nothing.data_availability) == (0, None, 0)


@pytest.mark.parametrize("turbines", ["A", "ABC"])
def test_where_no_neighbour_runs_the_own_curve_tells_the_loss(database, tmp_path, turbines):
    frames = healthy(turbines=turbines)
    removed = sum(stop(frame, "2024-03-20", "2024-03-23") for frame in frames.values())
    load(database, tmp_path, frames)
    report = report_on(database)
    assert losses(report.total) == {"unexplained": pytest.approx(removed, rel=0.02)}
    assert {each.potential_from for each in report.stops} == {"own_curve"}


def test_an_anemometer_that_fails_or_reads_high_changes_no_loss(database, tmp_path):
    frames = healthy(days=110)
    removed = stop(frames["A"], "2024-06-03", "2024-06-06")
    frames["A"].loc["2024-06-03":"2024-06-05", "wind_speed"] = (
        np.random.default_rng(0).uniform(0, 0.3, 432).round(2)
    )
    frames["B"].loc["2024-06-08":, "wind_speed"] *= 1.1
    load(database, tmp_path, frames)
    assert losses(report_on(database, "2024-06-01", "2024-06-19").total) == {
        "unexplained": pytest.approx(removed, rel=0.05)
    }


def test_late_and_corrected_data_give_what_one_import_gives_and_a_move_outlasts_them(database, tmp_path):
    frames = healthy(days=80)
    stop(frames["A"], "2024-04-10", "2024-04-12")
    load(database, tmp_path, frames, farm="at once")
    early = {name: frame[:"2024-05-05"] * (0.5 if name == "B" else 1) for name, frame in frames.items()}
    load(database, tmp_path, early)
    report_on(database, end="2024-06-01")
    with database.writing() as session:
        turbine = get_turbine(session, farm := get_farm(session, FARM), "A")
        span = {"start": at("2024-04-10"), "end": at("2024-04-11")}
        move = move_stop(
            session, turbine, **span, category=LossCategory.GRID, reason="Line work", author="ops"
        )
    load(database, tmp_path, frames)
    moved = report_on(database, end="2024-06-01")
    assert {(each.category, each.moved and each.moved.reason) for each in moved.stops} == {
        ("grid", "Line work"),
        ("unexplained", None),
    }
    with database.writing() as session:
        undo_move(session, farm, move.id)
    total, at_once = (
        current_report(database, name, at("2024-03-01"), at("2024-06-01")).total for name in (FARM, "at once")
    )
    assert total == at_once and total.total_lost_mwh == pytest.approx(moved.total.total_lost_mwh)
    assert update_account(database, farm.id) == 0
    load(database, tmp_path, {"A": healthy("2024-05-20", 1)["A"]})
    assert update_account(database, farm.id) == 1


def test_the_running_month_is_worked_out_only_as_far_as_there_are_rows(database, tmp_path):
    frames = healthy(days=10)
    lost = stop(frames["A"], "2024-03-09", "2024-03-11")
    load(database, tmp_path, frames)
    assert report_on(database).total.total_lost_mwh == pytest.approx(lost, rel=0.05)
    with database.reading() as session:
        (march,) = open_ledger(session, farm := get_farm(session, FARM)).months
        rows = read_rows(session, get_turbine(session, farm, "A").id, march.steps)
    assert time_of(march.window.stop) == at("2024-03-11")
    assert np.isnan(rows["power"][10 * 144 :]).all() and not rows["category"][10 * 144 :].any()
    load(database, tmp_path, healthy("2024-06-01", days=1))
    with database.reading() as session:
        march = open_ledger(session, get_farm(session, FARM)).months[0]
    assert time_of(march.window.stop) == at("2024-04-08") and not march.is_current


def test_a_few_rows_of_power_alone_are_summed_and_a_farm_without_power_is_refused(database, tmp_path):
    stamps = pd.date_range("2024-03-01", periods=3, freq="10min", tz="UTC")
    load(database, tmp_path, {"A": pd.DataFrame({"oil_temperature": [50, 51, 52]}, stamps)})
    with pytest.raises(NotEnoughDataError, match="no signals of power"):
        report_on(database)
    load(database, tmp_path, {"A": pd.DataFrame({"Active power (MW)": [1.2, 0, 1.8]}, stamps)})
    total = report_on(database, end="2024-03-01 00:30").total
    assert (total.produced_mwh, total.total_lost_mwh, total.data_availability) == (pytest.approx(0.5), 0, 1)
    assert total.unknown_hours == pytest.approx(1 / 6)  # idle, and nothing tells why
