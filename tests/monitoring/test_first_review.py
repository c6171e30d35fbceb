"""A farm that is reviewed with no date given."""

import json
import shutil
from dataclasses import replace
from datetime import timedelta

import pytest
from fastapi.testclient import TestClient
from sqlalchemy import select

from app.alerts.tables import Alert
from app.analysis.peers.results import Comparison, PeerFinding, PeerKind
from app.cli.monitoring import train_and_score
from app.database.connection import open_database
from app.database.farm_limit import limited_to
from app.demo.files import write_farm
from app.demo.spec import FarmSpec, Fault, FaultKind
from app.errors import ForbiddenError
from app.fleet.farms import get_farm, list_turbines, mark_changed
from app.fleet.tables import Turbine
from app.imports.importing import file_source, run_import
from app.ingest.results import ReadOptions
from app.monitoring.peers.comparison import (
    _note_on,
    compare_farm,
    is_due,
    other_differences,
    update_comparison,
)
from app.monitoring.peers.groups import set_peer_group
from app.monitoring.tables import ModelVersion
from app.monitoring.training.models import learned_periods
from app.monitoring.views.alert_context import similar_alerts
from app.monitoring.views.blind_spots import blind_spots
from app.settings import Settings
from app.vocabulary import AlertKind
from tests.conftest import application_for, run_command
from tests.monitoring.small_farm import alerts, score_due, turbine_named

SPEC = FarmSpec(turbines=4, days=200, training_days=110, trips_per_year=0)
LASTING = Fault(
    FaultKind.BEARING_HEATING, "WT01", "generator_rear_bearing_temperature", SPEC.train_until, 12, 0
)
STANDING = Fault(FaultKind.BEARING_HEATING, "WT03", "gearbox_bearing_temperature", SPEC.start, 14, 0)


def _import(database, files, farm):
    run_import(database, [file_source(file, ReadOptions()) for file in files], farm=farm)


@pytest.fixture
def reviewed(built_once, tmp_path):
    def build(database, settings):
        _import(
            database, write_farm(replace(SPEC, faults=(LASTING, STANDING)), settings.home / "files"), "sim"
        )
        train_and_score(database, "sim", None)

    home = shutil.copytree(built_once("reviewed farm", build), tmp_path / "home")
    database = open_database(settings := Settings(home=home, database_url=None))
    yield database, settings
    database.close()


def test_a_fault_that_began_in_the_history_is_not_learned_and_fires_at_the_end(reviewed):
    database, _ = reviewed
    (alert,) = (each for each in alerts(database) if each.turbine == "WT01" and each.ends_at is None)
    assert (alert.causes[0].sensor, alert.hindsight) == (LASTING.sensor, True)
    assert abs(alert.starts_at - LASTING.starts_at) < timedelta(days=2)
    with database.reading() as session:
        model = session.scalars(
            select(ModelVersion).filter_by(turbine_id=turbine_named(session, "WT01").id)
        ).one()
        assert max(end for _, end in learned_periods(model)) <= LASTING.starts_at


def test_a_fault_that_was_always_there_is_one_outlier_however_often_the_farm_is_reviewed(reviewed):
    database, _ = reviewed
    (before,) = alerts(database, AlertKind.OUTLIER)
    assert (before.turbine, before.causes[0].sensor, before.ends_at) == ("WT03", STANDING.sensor, None)
    train_and_score(database, "sim", None)
    assert [each.id for each in alerts(database, AlertKind.OUTLIER)] == [before.id]


def test_a_later_model_does_not_review_the_history_again(reviewed):
    database, _ = reviewed
    firing = [(each.id, each.starts_at.date()) for each in alerts(database) if not each.ends_at]
    train_and_score(database, "sim", "WT01", seed=1)
    with database.reading() as session:
        first, later = session.scalars(select(ModelVersion).filter_by(turbine_id=1).order_by(ModelVersion.id))
    assert (first.scores_from, later.scores_from) == (SPEC.start, later.trained_until)
    assert [(each.id, each.starts_at.date()) for each in alerts(database) if not each.ends_at] == firing


def test_someone_who_is_limited_to_a_farm_cannot_join_a_group(reviewed):
    database, _ = reviewed
    with limited_to([1]), database.writing() as session, pytest.raises(ForbiddenError, match="all farms"):
        set_peer_group(turbine_named(session, "WT01"), "2 MW")


def test_the_command_prints_the_differences_and_takes_a_period(reviewed):
    _, settings = reviewed
    both = json.loads(run_command(settings, "peers", "--farm", "sim", "--json").stdout)["findings"]
    assert {each["turbine"]: each["standing"] for each in both} == {"WT01": False, "WT03": True}
    early = run_command(
        settings, "peers", "--farm", "sim", "--end", SPEC.train_until.date().isoformat()
    ).stdout
    assert "WT03" in early
    assert "WT01" not in early


def test_turbines_whose_group_is_too_small_are_named_as_not_compared(reviewed):
    database, _ = reviewed
    with database.writing() as session:
        for name in ("WT02", "WT04"):
            set_peer_group(turbine_named(session, name), "Older build")
    update_comparison(database, 1)
    score_due(database)
    with database.reading() as session:
        (spot,) = (each for each in blind_spots(session, get_farm(session, "sim")) if each.source == "peers")
    assert len(spot.turbines) == 4
    assert "too few peers" in spot.reason


def test_a_lone_turbine_is_compared_with_its_group_on_another_farm(reviewed):
    database, settings = reviewed
    _import(database, sorted((settings.home / "files").glob("*WT03*")), "lone")
    with database.writing() as session:
        for farm in ("sim", "lone"):
            for turbine in list_turbines(session, get_farm(session, farm)):
                set_peer_group(turbine, "2 MW")
        result = compare_farm(session, get_farm(session, "lone"))
    assert result.not_compared == {}
    assert STANDING.sensor in {each.sensor for each in result.quantities}


def test_training_does_not_put_the_comparison_out_of_date_but_changed_data_does(reviewed):
    database, _ = reviewed
    with database.writing() as session:
        assert not is_due(session, farm := get_farm(session, "sim"))
        mark_changed(turbine_named(session, "WT02"), since=SPEC.start)
        assert is_due(session, farm)


def test_a_user_of_one_farm_does_not_replace_a_comparison_that_spans_two(reviewed):
    database, settings = reviewed
    _import(database, sorted((settings.home / "files").glob("*WT03*")), "lone")
    with database.writing() as session:
        for farm in ("sim", "lone"):
            for turbine in list_turbines(session, found := get_farm(session, farm)):
                set_peer_group(turbine, "2 MW")
    whole = update_comparison(database, found.id)
    with limited_to([found.id]):
        assert update_comparison(database, found.id).groups == whole.groups


def test_the_review_page_lists_a_difference_for_which_no_alert_fires(reviewed):
    database, settings = reviewed
    with database.writing() as session:
        assert other_differences(session, 1) == []
        for alert in session.scalars(select(Alert).filter_by(turbine_id=turbine_named(session, "WT01").id)):
            alert.ends_at = alert.ends_at or alert.raised_at
    client = TestClient(application_for(database, settings, open_access=True), base_url="http://localhost")
    assert f"turbine=WT01&amp;sensor={LASTING.sensor}" in client.get("/farms/1/review").text
    assert 'href="/farms/1/review"' in client.get("/farms/1/models").text


def test_an_outlier_shares_its_cause_only_with_a_deviation_in_the_same_direction(reviewed):
    database, _ = reviewed
    with database.writing() as session:
        outlier = session.scalars(select(Alert).filter_by(kind=AlertKind.OUTLIER)).one()
        other = session.scalars(select(Alert).where(Alert.id != outlier.id)).first()
        other.sensor, turbine = outlier.sensor, turbine_named(session, "WT03")
        other.raised_at, cause = outlier.raised_at, outlier.causes[0]
        for kind, sign, is_alike in (
            (AlertKind.BEHAVIOUR, 1, True),
            (AlertKind.BEHAVIOUR, -1, False),
            (AlertKind.SENSOR_DEFECT, 1, False),
            (AlertKind.STANDSTILL, 1, False),
        ):
            other.kind, other.causes = kind, [cause | {"deviation": sign * cause["deviation"]}]
            session.flush()
            for alert, listed in ((outlier, other), (other, outlier)):
                assert (listed in [each for _, each in similar_alerts(session, turbine, alert)]) is is_alike


def test_a_low_curve_that_the_anemometer_may_explain_is_given_no_shortfall():
    low = PeerFinding.model_construct(turbine="A", kind=PeerKind.POWER_CURVE, size=-6.0, standing=True)
    for finding, expected in ((low, -6), (low.model_copy(update={"doubt": "Its anemometer"}), None)):
        _note_on(turbine := Turbine(name="A"), Comparison.model_construct(findings=[finding]))
        assert turbine.power_against_peers == expected


def test_edp_lists_its_choke_coil_and_shows_its_two_builds(real_data, database):
    _import(database, sorted(real_data.glob("edp/signals-*")), "edp")
    result = update_comparison(database, 1)
    heat = [each for each in result.findings if each.kind == "heat"]
    assert (heat[0].turbine, heat[0].sensor) == ("T06", "Cont_VCP_ChokcoilTemp_Avg")
    assert len(heat) <= 10
    builds = {each.sensor: each.builds for each in result.quantities if each.builds}
    assert (
        builds["Gen_Phase1_Temp_Avg"] == builds["HVTrafo_Phase3_Temp_Avg"] == [["T06", "T11"], ["T01", "T07"]]
    )
    assert not builds.keys() & {each.sensor for each in heat}
