import json
from datetime import datetime, timedelta

import numpy as np
import pytest

from app.errors import RotorwatchError
from app.fleet.farms import get_farm
from app.monitoring.sensor_models.virtual_sensors import add_virtual_sensor
from app.monitoring.training.train import train_turbine
from tests.conftest import run_command
from tests.monitoring.sensor_models.farm import BEARING, BEARING_ONSET, MODELS, SPEC, STUCK

VIRTUAL = "/api/v1/farms/sim/virtual-sensors"
PUMPS = ["coolant_pump_a_current", "coolant_pump_b_current"]
TURBINE = ("--farm", "sim", "--turbine", "WT01")


def test_the_command_prints_the_models_that_the_api_gives(settings, client):
    models = json.loads(run_command(settings, "sensor-models", *TURBINE, "--json").stdout)
    assert models == client.get(MODELS).json()
    assert len(models) > 200
    assert all(model["r2"] >= 0.7 for model in models)
    assert {predictor["lag_minutes"] for model in models for predictor in model["predictors"]} == {0, 10, 20}
    assert next(model for model in models if model["target"] == "rotor_speed")["lead"] == "generator_speed"


def test_the_command_discards_a_model_and_lists_the_flagged_sensors(settings):
    table = run_command(
        settings, "sensor-models", *TURBINE, "--discard", "rotor_speed", "generator_speed"
    ).stdout
    assert [line.split()[0] for line in table.splitlines()[1:]] == ["rotor_speed"] * 2
    assert BEARING in run_command(settings, "sensor-models", *TURBINE, "--flagged").stdout


def test_a_flag_is_dated_from_before_the_range_that_was_asked_for(client):
    flags = {flag["sensor"]: flag for flag in client.get(MODELS + "/flags").json()}
    bearing = flags[BEARING]
    assert abs(datetime.fromisoformat(bearing["since"]) - BEARING_ONSET) < timedelta(days=2)
    assert (bearing["ongoing"], bearing["or_earlier"], bearing["defective"]) == (True, False, False)
    assert all(flags[sensor]["defective"] for sensor in STUCK)
    verdict = client.get(MODELS + "/verdict").json()
    assert {
        hint["rule"] for suspect in verdict if suspect["sensor"] in STUCK for hint in suspect["hints"]
    } == {"defect"}


def test_the_bearings_rows_of_the_heatmap_turn_high_at_the_fault(client):
    heat = client.get(
        MODELS + "/divergence", params={"start": SPEC.train_until.isoformat(), "max_columns": 30}
    ).json()
    values = np.array(heat["values"], dtype=float)[[model["target"] == BEARING for model in heat["models"]]]
    assert values.shape == (3, 30)
    limits = [model["limit"] for model in client.get(MODELS).json() if model["target"] == BEARING]
    during = np.nanmedian(values[:, 10:], axis=1)
    assert np.nanmax(np.abs(values[:, :2])) < 1 < during[0]
    # The weaker models' limits depend on the weeks held out, but each must show the planted 12 °C.
    assert during * limits == pytest.approx([12] * 3, abs=2)


def test_a_range_without_scored_rows_gives_no_findings(client):
    unscored = {"start": "2020-01-01", "end": "2020-01-02"}
    assert client.get(MODELS + "/flags", params=unscored).json() == []
    assert client.get(MODELS + "/verdict", params=unscored).json() == []
    assert set(client.get(MODELS + "/divergence", params=unscored).json()["values"][0]) == {None}


def test_a_virtual_sensor_counts_from_the_next_training_and_a_discard_outlasts_it(database, client):
    model = {"target": "rotor_speed", "lead": "generator_speed"}
    assert client.post(VIRTUAL, json={"name": "pumps", "parts": PUMPS}).status_code == 201
    client.patch(MODELS, json=model)
    assert client.get(MODELS, params={"target": "pumps"}).json() == []

    train_turbine(database, 1, end=SPEC.train_until)

    assert client.get(MODELS, params={"target": "pumps"}).json()[0]["unit"] == "A"
    assert client.get(MODELS, params={"target": PUMPS[0]}).json() == []
    assert len(client.get(MODELS, params={"target": "rotor_speed"}).json()) == 2
    client.patch(MODELS, json=model | {"discarded": False})
    assert len(client.get(MODELS, params={"target": "rotor_speed"}).json()) == 3
    assert client.delete(VIRTUAL + "/pumps").status_code == 204
    assert client.get(VIRTUAL).json() == []
    assert client.get(MODELS + "/flags").status_code == 200


@pytest.mark.parametrize(
    ("name", "parts", "message"),
    [
        ("sum", [PUMPS[0]], "different sensors"),
        ("sum", [PUMPS[0], PUMPS[0].upper()], "different sensors"),
        ("sum", [PUMPS[0], "wind_speed"], "one unit"),
        ("sum", [PUMPS[0], "nothing"], "no sensor"),
        ("Wind_Speed", PUMPS, "another name"),
        ("sum", [PUMPS[0], "grid_current_l1"], 'part of "pumps"'),
    ],
)
def test_a_sum_that_makes_no_sense_is_refused(database, name, parts, message):
    with database.writing() as session:
        farm = get_farm(session, "sim")
        add_virtual_sensor(session, farm, name="pumps", parts=PUMPS)
        with pytest.raises(RotorwatchError, match=message):
            add_virtual_sensor(session, farm, name=name, parts=parts)


def test_other_mistakes_say_what_to_do(client):
    unknown = client.patch(MODELS, json={"target": "rotor_speed", "lead": "nothing"})
    assert "led by generator_speed" in unknown.json()["detail"]
    assert "shorter range" in client.get(MODELS + "/flags", params={"start": "1990-01-01"}).json()["detail"]
    assert "before the end" in client.get(MODELS + "/flags", params={"start": "2090-01-01"}).json()["detail"]
