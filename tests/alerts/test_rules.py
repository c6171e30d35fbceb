import json
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from sqlalchemy import update
from typer.testing import CliRunner

from app.alerts import handling
from app.alerts.notifications.outbox import list_deliveries
from app.alerts.notifications.tables import TargetKind
from app.alerts.notifications.targets import create_target
from app.alerts.queries import AlertFilter, AlertOrder, get_alert, list_alerts
from app.alerts.rules import applying
from app.alerts.rules.definitions import RuleSettings, add_rule, list_rules
from app.alerts.rules.preview import preview_rule
from app.alerts.rules.tables import RuleMark
from app.cli.main import cli
from app.fleet.farms import get_farm, get_sensor, get_turbine, list_turbines
from app.imports import mending
from app.imports.reverting import revert_import
from app.monitoring.rule_runs import apply_due_rules
from app.monitoring.upkeep import merging
from app.times import format_time, parse_time, wall_clock
from app.vocabulary import ClosingReason
from tests.conftest import command_environment
from tests.fleet.samples import Site, at, signals

API = "/api/v1/farms/north"
STEP = timedelta(minutes=10)
COOL, HOT = [60.0], [70.0]


@pytest.fixture
def site(database, tmp_path):
    return Site(database, tmp_path)


def add(site, when="oil > 65", minutes=30, name="Hot oil", **settings):
    with site.database.writing() as session:
        add_rule(session, get_farm(session, site.farm), name, RuleSettings(when, minutes, **settings))


def alerts(site):
    """After applying what is due."""
    with site.database.reading() as session:
        farm_id = get_farm(session, site.farm).id
    apply_due_rules(site.database, farm_id)
    with site.database.reading() as session:
        assert applying.due_turbines(session, farm_id) == []
        found = list_alerts(session, AlertFilter(farm_id=farm_id), order=AlertOrder.OLDEST)
        return [each.describe() for each in found if not each.alert.withdrawn]


def times(found):
    return [(each.starts_at, each.raised_at, each.ends_at) for each in found]


def said(found):
    return [(each.turbine, each.summary, each.figures, *times([each])) for each in found]


def row(number):
    return parse_time(at(10 * number))


def by_pandas(holds, known, rows):
    """When it has held in so many rows, unless an alert is open. Three hours without it end an alert."""
    found, last, clear = [], None, 0
    for stamp, held, is_true, is_known in zip(
        holds.index, holds.rolling(rows).sum() == rows, holds, known, strict=True
    ):
        is_open = bool(found) and found[-1][2] is None
        if is_true:
            last, clear = stamp, 0
            found += [(stamp - (rows - 1) * STEP, stamp + STEP, None)] if held and not is_open else []
        elif is_open and ((clear := clear + is_known) >= 18 or stamp - last >= timedelta(days=1)):
            found[-1] = (*found[-1][:2], last + STEP)
    return found


def test_on_edp_alerts_begin_when_pandas_says_that_the_condition_has_held_in_batch_and_live(site, real_data):
    oil, power = "Gear_Oil_Temp_Avg", "Grd_Prod_Pwr_Avg"
    edp = pd.read_csv(real_data / "edp/signals-T07.csv.gz", sep=";", usecols=["Timestamp", oil, power])
    edp = edp.set_index(pd.to_datetime(edp.pop("Timestamp"), utc=True).rename("timestamp")).sort_index()
    edp = edp[~edp.index.duplicated()]
    site.load(edp.to_csv(), turbine="T07")
    add(site, when := f"{oil} > 58 and {power} > 500")
    grid = edp.asfreq("10min")
    expected = by_pandas((grid[oil] > 58) & (grid[power] > 500), grid.notna().all(axis=1), 3)
    assert len(expected) > 50
    batch = alerts(site)
    assert times(batch) == expected
    first = batch[0]
    assert (first.kind, first.title, first.causes[0].sensor) == ("rule", "Hot oil", oil)
    assert first.figures["worst"] == grid[oil][first.starts_at : first.ends_at - STEP].max()
    with site.database.reading() as session:
        preview = preview_rule(session, get_farm(session, "north"), RuleSettings(when, 30))
    assert times(preview.firings) == expected[::-1]

    live, (starts, raised, ends) = site.other("live"), expected[2]
    begin, stop = starts - 2 * STEP, ends + 20 * STEP
    live.load(edp[: begin - STEP].to_csv(), turbine="T07")
    add(live, when)
    for stamp, values in edp[begin:stop].iterrows():
        live.push({"turbine": "T07", "timestamp": stamp.isoformat(), **values.to_dict()})
        assert len(alerts(live)) == 2 + (stamp + STEP >= raised)
    live.load(edp[stop:].to_csv(), turbine="T07")
    assert said(alerts(live)) == said(batch)


def test_a_value_that_hovers_makes_one_alert_and_a_gap_breaks_the_count(site):
    hovering = (HOT * 3 + COOL * 17) * 8
    site.load(signals(oil=HOT * 2 + [None] + HOT * 2 + COOL * 5 + hovering + COOL + HOT * 2 + [71], x=1))
    add(site)
    first, second = alerts(site)
    assert times([first, second]) == [(row(10), row(13), row(153)), (row(171), row(174), None)]
    assert second.summary.startswith(
        "The condition “oil > 65” has been met for 30 minutes or more, since 2 Mar"
    )
    assert "reached 71" in second.summary and second.causes[0].deviation == 6


def test_the_comparison_that_held_leads_the_alert_and_its_chart(site, client):
    site.load(signals(oil=COOL * 4, pressure=[3, 1.5, 0.5, 3]))
    add(site, "oil > 65 or not 2 <= pressure", minutes=0)
    [alert] = alerts(site)
    assert (alert.causes[0].sensor, alert.causes[0].deviation) == ("pressure", -1.5)
    assert "fell to 0.5" in alert.summary
    series = client.get(alert.chart_url).json()["series"]
    assert (series["measured"][-4:], series["expected"][-4:]) == ([3, 1.5, 0.5, 3], [2] * 4)


def test_the_part_leads_and_not_the_load_or_wind_at_which_the_rule_applies(site):
    site.load(
        signals(
            wind_speed=[9, 10],
            power_kw=[900, 950],
            generator_rpm=[1500, 1600],
            gear_oil_temp=[60, 70],
            bearing_temp=[91, 92],
        )
    )
    wanted = {
        "power_kw > 500 and generator_rpm > 1000 and gear_oil_temp > 65": ("gear_oil_temp", 5, "oil cooler"),
        "bearing_temp > 90 and power_kw < 500 or gear_oil_temp > 65": ("gear_oil_temp", 5, "oil cooler"),
        "8 < wind_speed < 25 and power_kw < 1000": ("power_kw", -100, "second measurement"),
        "generator_rpm > 1550": ("generator_rpm", 50, "second measurement"),
    }
    for number, when in enumerate(wanted):
        add(site, when, minutes=10, name=f"Rule {number}")
    found = {each.condition: each for each in alerts(site)}
    for when, (sensor, deviation, check) in wanted.items():
        assert (found[when].causes[0].sensor, found[when].causes[0].deviation) == (sensor, deviation)
        assert check in found[when].checks[0]


def test_a_turbines_work_order_gives_the_alerts_of_a_rule_one_entry(site, client):
    site.load(signals(oil=(HOT + COOL * 18) * 14, pressure=[0] + [3] * 265))
    add(site, minutes=10)
    add(site, "pressure < 1", minutes=10, name="Low pressure")
    alerts(site)
    text = client.get(f"/turbines/{site.turbine().id}/work-order").text
    assert (text.count("Hot oil"), text.count("Low pressure")) == (1, 1)
    assert "15 open alerts" in text and "and 13 more" in text and "less urgent" not in text


def test_any_order_of_imports_corrections_and_reverts_gives_the_alerts_of_a_fresh_start(
    each_database, tmp_path
):
    site, chance = Site(each_database, tmp_path), np.random.default_rng(32)
    site.load(signals(first=700, oil=COOL * 5))
    add(site, "oil > 65", minutes=40)
    counts = []
    for _ in range(12):
        first, action = int(chance.integers(0, 1400)), chance.random()
        runs = np.repeat(chance.choice([60, 60, 66, 72, np.nan], 12), chance.choice([1, 2, 5, 30, 70], 12))
        site.load(signals(first=first, oil=[*runs[: chance.integers(1, 400)], 61 + first / 1000]))
        if action < 0.4:
            alerts(site)
            with each_database.writing() as session:
                farm = get_farm(session, "north")
                if action < 0.2:
                    revert_import(session, farm)
                else:
                    mending.delete_span(
                        session, farm, list_turbines(session, farm), start=row(first), end=row(first + 150)
                    )
        piecemeal = alerts(site)
        with each_database.writing() as session:
            session.execute(update(RuleMark).values(fingerprint="of an earlier release"))
        assert alerts(site) == piecemeal
        counts.append(len(piecemeal))
    assert max(counts) > 3


def test_a_live_row_and_a_correction_read_only_the_days_around_them(site, monkeypatch):
    site.load(signals(oil=COOL * 144 * 40 + HOT * 144 * 40))
    add(site)
    [long] = alerts(site)
    read, reading = [], applying.read_values
    monkeypatch.setattr(
        applying, "read_values", lambda *given: read.append(given[-1] - given[-2]) or reading(*given)
    )
    site.load(signals(first=144 * 80, oil=HOT))
    assert (alerts(site), read) == ([long], [1])
    site.load(signals(first=150, oil=HOT * 3))
    assert (times(alerts(site)), read) == ([(row(150), row(153), row(153)), *times([long])], [1, 288])


def test_history_notifies_nobody_and_a_new_breach_only_the_targets_that_want_its_kind(site):
    site.load(signals(oil=HOT * 3 + COOL * 30), signals("B", oil=HOT * 33))
    with site.database.writing() as session:
        for name in ("rule", "standstill"):
            create_target(session, name=name, kind=TargetKind.WEBHOOK, url="http://127.0.0.1/", kinds=[name])
    add(site)
    assert len(alerts(site)) == 2
    site.load(signals(first=33, oil=HOT * 3))
    assert {each.group for each in alerts(site)} == {None}
    site.load(signals(first=36, oil=COOL * 18))
    alerts(site)
    with site.database.reading() as session:
        sent = [(each.target_id, each.event, each.alert["turbine"]) for each in list_deliveries(session)]
    assert sent == [(1, "alert.resolved", "A"), (1, "alert.raised", "A")]


def test_a_snooze_holds_for_the_rules_next_alerts_until_the_rule_is_made_graver(site, client):
    site.load(signals(oil=HOT * 3))
    add(site)
    until = format_time(wall_clock() + timedelta(days=9))
    client.put(f"/api/v1/alerts/{alerts(site)[0].id}/snooze", json={"until": until})
    with site.database.writing() as session:
        create_target(session, name="hook", kind=TargetKind.WEBHOOK, url="http://127.0.0.1/")
    site.load(signals(first=3, oil=COOL * 20 + HOT * 3))
    assert [each.snoozed_until for each in alerts(site)] == [parse_time(until)] * 2
    client.put(
        f"{API}/rules/Hot oil", json={"name": "Over 65 °C/h", "when": "oil > 65", "severity": "critical"}
    )
    assert alerts(site)[-1].snoozed_until is None
    with site.database.reading() as session:
        assert [each.event for each in list_deliveries(session)] == ["alert.escalated"]
    assert client.delete(f"{API}/rules/over 65 °C/h").status_code == 204


def test_a_changed_rule_keeps_the_notes_of_its_alerts_and_a_removed_one_withdraws_them(site, client):
    site.load(signals(oil=[66] * 3 + COOL * 20 + [66] + HOT * 3), signals("B", oil=HOT * 3))
    rule = {"name": "Hot oil", "when": "OIL > 65", "minutes": 30}
    assert client.post(f"{API}/rules", json=rule).json()["when"] == "oil > 65"
    assert client.post(f"{API}/rules", json=rule).status_code == 409
    kept = alerts(site)[-1]
    client.put(f"/api/v1/alerts/{kept.id}/reference", json={"reference": "WO-1"})
    client.put(f"{API}/rules/hot oil", json=rule | {"when": "oil > 68", "turbine": "A"})
    [alert] = alerts(site)
    assert (alert.id, alert.reference, alert.starts_at) == (kept.id, "WO-1", row(24))
    assert client.delete(f"{API}/rules/hot oil").status_code == 204
    assert (alerts(site), client.get(f"{API}/rules").json()) == ([], [])
    assert "Its rule has been removed" in client.get(f"/alerts/{alert.id}").text
    assert "Against the rule" in client.get(f"/alerts/{alert.id}/charts/proof").text


def test_a_repair_that_did_not_work_comes_back_without_a_model(site):
    site.load(signals(oil=HOT * 6))
    add(site)
    [alert] = alerts(site)
    with site.database.writing() as session:
        handling.close(
            session, get_alert(session, alert.id).alert, author="kim", reason=ClosingReason.REPAIRED
        )
    site.load(signals(first=6, oil=HOT * 144 * 4))
    assert alerts(site)[0].reason.startswith("The repair did not work")


def test_rules_follow_joined_sensors_and_merged_turbines_and_farms(site):
    site.load(signals(oil=HOT * 3), signals("B", first=50, oil_temp=HOT * 3), new_turbines=True)
    south = site.other("south")
    south.load(signals("C", first=100, x=1, oil_temp=HOT * 3))
    add(site, turbine="A")
    add(south, "oil_temp > 69 and x > 0")
    assert len(alerts(site) + alerts(south)) == 2
    with site.database.writing() as session:
        farm = get_farm(session, "north")
        mending.join_sensors(
            session, farm, get_sensor(session, farm, "oil"), into=get_sensor(session, farm, "oil_temp")
        )
        merging.merge_turbines(
            session, farm, get_turbine(session, farm, "A"), into=get_turbine(session, farm, "B")
        )
        merging.merge_farms(session, get_farm(session, "south"), into=farm)
        assert [each.condition for each in list_rules(session, farm.id)] == [
            "oil_temp > 65",
            "oil_temp > 69 and x > 0",
        ]
    assert [(each.turbine, each.title) for each in alerts(site)] == [
        ("B", "Hot oil"),
        ("C", "Hot oil (south)"),
    ]


def test_the_commands_raise_a_rules_alerts_on_a_computed_signal_without_a_model(site, settings):
    def rotorwatch(*words):
        result = CliRunner().invoke(
            cli, [*words, "--farm", "north"], env=command_environment(settings), catch_exceptions=False
        )
        assert result.exit_code == 0, result.output
        return json.loads(result.stdout) if "--json" in words else result.stdout

    site.load(signals(**{"Bear A": [50, 70, 70, 50], "Bear_B": [50, 50, 51, 50]}))
    rotorwatch("virtual-sensor", "add", "Gap", "--formula", '"Bear A" - Bear_B')
    assert rotorwatch("rules", "try", "--when", "Gap > 15", "--json")["alerts"] == 1
    rotorwatch("rules", "add", "Apart", "--when", "Gap > 15", "--minutes", "15", "--severity", "critical")
    assert [each["when"] for each in rotorwatch("rules", "list", "--json")] == ["Gap > 15"]
    rotorwatch("score")
    [alert] = rotorwatch("alerts", "--json")
    assert (alert["kind"], alert["severity"], alert["raised_at"]) == ("rule", "critical", at(30))
    rotorwatch("rules", "remove", "apart")
    assert rotorwatch("alerts", "--json") == []
    rotorwatch("sensors", "limits", "Gap", "--alarm", "20", "--trip", "30")
    assert rotorwatch("sensors", "limits", "Gap", "--alarm", "25") == "Gap: alarm limit 25, trip limit 30.\n"
    assert rotorwatch("sensors", "limits", "Gap", "--clear") == "Gap: no limits.\n"
