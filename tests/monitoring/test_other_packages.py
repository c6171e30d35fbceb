"""A package from outside adds a kind of alert, and its errors cost nothing but its own alerts."""

import subprocess
import sys
import tomllib
import zipfile
from importlib import import_module
from pathlib import Path

import pytest
from fastapi.testclient import TestClient

from app.alerts.notifications import sending, targets
from app.alerts.notifications.tables import TargetKind
from app.analysis import registry
from app.monitoring.scoring.score import score_rows_of
from app.settings import Settings
from benchmarks.receiver import receiving
from tests.conftest import application_for
from tests.monitoring.small_farm import alerts, day, feed, rows, score_due

ROOT = Path(__file__).parents[2]
PACKAGE = ROOT / "tests" / "other_package"
TITLE = "One blade is pitched unlike the others"


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """A folder into which pip has installed the package. Its wheel is written here, to need no build backend."""
    folder, project = (
        tmp_path_factory.mktemp("site"),
        tomllib.loads((PACKAGE / "pyproject.toml").read_text())["project"],
    )
    ((group, entries),) = project["entry-points"].items()
    about = {
        "METADATA": f"Metadata-Version: 2.1\nName: {project['name']}\nVersion: 1.0\n",
        "WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
        "entry_points.txt": f"[{group}]\n"
        + "".join(f"{name} = {target}\n" for name, target in entries.items()),
        "RECORD": "",
    }
    with zipfile.ZipFile(wheel := folder / "pitch_asymmetry-1.0-py3-none-any.whl", "w") as file:
        file.write(PACKAGE / "pitch_asymmetry.py", "pitch_asymmetry.py")
        for name, text in about.items():
            file.writestr(f"pitch_asymmetry-1.0.dist-info/{name}", text)
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-index", "--disable-pip-version-check"]
    subprocess.run([*pip, "--target", folder / "packages", wheel], check=True, capture_output=True)
    return folder / "packages"


@pytest.fixture
def package(site, monkeypatch):
    """A process looks for packages once, so this one is made to look again."""
    monkeypatch.syspath_prepend(site)
    registry._installed.cache_clear()
    yield import_module("pitch_asymmetry")
    registry._installed.cache_clear()


@pytest.fixture
def client(farm, tmp_path):
    return TestClient(
        application_for(farm, Settings(home=tmp_path), open_access=True), base_url="http://localhost"
    )


def feed_blades(farm, folder, first, last, *, days_later=0):
    """From day 19 on, WT02's second blade stands 3° off."""
    signals = rows("WT02", first, last).shift(days_later, freq="D")
    pitch, off = signals["pitch_angle"], 3 * (signals.index >= day(19))
    feed(
        farm,
        folder,
        "WT02",
        signals.assign(blade_1_angle=pitch, blade_2_angle=pitch + off, blade_3_angle=pitch),
    )


def score(farm):
    for number in (1, 2):  # all rows first, as `rotorwatch score` has it
        score_rows_of(farm, number)
    score_due(farm)


def blind_spots(client):
    found = client.get("/api/v1/farms/sim/blind-spots").json()
    return {(each["name"], *each["turbines"]): each["reason"] for each in found}


def test_its_alert_has_its_own_words_severity_and_chart_in_the_inbox_the_api_and_a_webhook(
    farm, package, client, tmp_path
):
    before = alerts(farm)
    with receiving() as receiver:
        with farm.writing() as session:
            target = targets.create_target(session, name="hook", kind=TargetKind.WEBHOOK, url=receiver.url)
        feed_blades(farm, tmp_path, 17, 20)
        score(farm)
        while sending.send_next(farm, target.id, base_url="http://localhost"):
            pass

    (alert,) = client.get("/api/v1/alerts", params={"kind": "pitch_asymmetry"}).json()["items"]
    assert (alert["turbine"], alert["title"], alert["severity"]) == ("WT02", TITLE, "critical")
    assert alert["summary"] == "blade_2_angle has stood 3° off since 19 May 2025."
    assert (alert["component"], alert["checks"]) == (
        "Pitch",
        ["Check the blade's zero mark and its pitch encoder."],
    )
    (sent,) = [each.payload["data"] for each in receiver.received]
    assert sent == alert
    assert [each for each in alerts(farm) if each.id != alert["id"]] == before

    chart = client.get(alert["chart_url"]).json()
    assert (chart["title"], chart["unit"]) == ("One blade against the others", "°")
    assert {each for each in chart["series"]["difference"] if each is not None} == {0, 3}
    assert chart["title"] in client.get(f"/alerts/{alert['id']}/charts").text
    assert "its pitch encoder" in client.get(alert["url"]).text
    for asked in ({"kind": "pitch_asymmetry"}, {"search": "asymmetry"}):
        inbox = client.get("/alerts", params=asked).text
        assert (TITLE in inbox, "is running hot" in inbox, "Pitch asymmetry" in inbox) == (True, False, True)
    assert blind_spots(client) == {("Blade angles", "WT01"): "It takes the angles of all three blades."}


def test_no_file_of_the_product_names_that_kind():
    suffixes = (".py", ".toml", ".html", ".js", ".css")
    files = [
        each
        for top in ("app", "frontend", "rotorwatch")
        for each in (ROOT / top).rglob("*")
        if each.suffix in suffixes
    ]
    assert len(files) > 400
    assert [each for each in files if b"pitch_asymm" in each.read_bytes().lower().replace(b" ", b"_")] == []


@pytest.mark.parametrize(
    "broken",
    [
        *(f"BladeAngles.{method}" for method in ("learn", "advance", "ongoing", "compare")),
        *(f"PitchAsymmetry.{method}" for method in ("severity", "title")),
    ],
)
def test_an_error_is_a_blind_spot_and_withdraws_nothing_while_the_others_go_on(
    farm, package, client, tmp_path, monkeypatch, broken
):
    feed_blades(farm, tmp_path, 17, 20)
    score(farm)
    (raised,) = alerts(farm, "pitch_asymmetry")

    monkeypatch.setattr(f"pitch_asymmetry.{broken}", lambda *_: 1 / 0)
    if broken.endswith("learn"):
        monkeypatch.setattr(package.BladeAngles, "version", 2)
    feed_blades(farm, tmp_path, 19, 19.1, days_later=1)
    feed_blades(farm, tmp_path, 19.5, 19.6, days_later=1)
    score(farm)
    assert blind_spots(client)[next(key for key in blind_spots(client) if "WT02" in key)] == (
        "It has failed with ZeroDivisionError: division by zero."
    )
    assert alerts(farm, "pitch_asymmetry") == [raised]
    assert "WT02" in [each.turbine for each in alerts(farm, "data_gap")]


def test_an_alert_outlives_its_package(farm, package, client, tmp_path, monkeypatch):
    feed_blades(farm, tmp_path, 17, 20)
    score(farm)
    (raised,) = alerts(farm, "pitch_asymmetry")
    monkeypatch.undo()
    registry._installed.cache_clear()
    score(farm)
    assert alerts(farm, "pitch_asymmetry") == [raised]
    assert TITLE in client.get(raised.url).text
    assert client.get(raised.chart_url).json()["title"] == "Measured"


def test_a_package_that_cannot_be_loaded_is_a_blind_spot(farm, package, client, monkeypatch):
    monkeypatch.setattr(package.PitchAsymmetry, "name", "standstill")
    assert "is taken" in blind_spots(client)["Pitch asymmetry", "WT01", "WT02"]


@pytest.fixture
def install_manuals_example(tmp_path, monkeypatch):
    """Gives a function that installs the manual's example, set to watch the sensor that it is given."""
    manual = (ROOT / "docs" / "adding-a-detector.md").read_text(encoding="utf-8")
    code = manual.split("```python\n")[1].split("```")[0]

    def install(sensor):
        (about := tmp_path / "site" / "my_package-1.0.dist-info").mkdir(parents=True)
        (about / "METADATA").write_text("Metadata-Version: 2.1\nName: my-package\nVersion: 1.0\n")
        (about / "entry_points.txt").write_text("[rotorwatch.detectors]\nhigh_oil = my_package:HighOil\n")
        module = about.with_name("my_package.py")
        module.write_text(code.replace("gearbox_oil_temperature", sensor), encoding="utf-8")
        monkeypatch.syspath_prepend(about.parent)
        registry._installed.cache_clear()

    yield install
    sys.modules.pop("my_package", None)
    registry._installed.cache_clear()


def test_the_manuals_example_charts_its_sensor_and_says_where_that_is_missing(
    farm, install_manuals_example, client, tmp_path
):
    install_manuals_example("oil")
    feed(
        farm,
        tmp_path,
        "WT02",
        rows("WT02", 17, 20).assign(oil=lambda each: 50 + 20 * (each.index >= day(19.9))),
    )
    score(farm)
    (alert,) = alerts(farm, "high_oil")
    assert (alert.title, alert.causes[0].deviation) == ("Gearbox oil is over 65 °C", 5)
    assert alert.summary.startswith("oil has been 5 °C over its limit since")
    assert client.get(alert.chart_url).json()["note"] == "oil"
    assert blind_spots(client) == {("Oil limit", "WT01"): "There is no sensor oil."}
