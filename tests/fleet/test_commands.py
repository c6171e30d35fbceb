import json
import signal
import subprocess
import sys

import pytest
from typer.testing import CliRunner

from app.cli.main import cli
from app.fleet.farms import get_sensor
from app.fleet.tables import LogbookEntry, SignalTile, StatusEvent, Turbine
from tests.conftest import command_environment, run_command
from tests.fleet.samples import log, signals

# Dies without warning once the import has written its tiles, and before it commits.
KILLED_IMPORT = """
import os, signal, sys
from sqlalchemy import Engine, event
from app.cli.main import main

@event.listens_for(Engine, "after_cursor_execute")
def die(connection, cursor, statement, *rest):
    if statement.startswith(("INSERT INTO tile_changes", "COPY tile_changes")):
        os.kill(os.getpid(), signal.SIGKILL)

main()
"""


@pytest.fixture
def rotorwatch(settings, site):
    def run(*arguments):
        words = [str(argument) for argument in arguments]
        result = CliRunner().invoke(cli, words, env=command_environment(settings), catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return json.loads(result.stdout) if "--json" in words else result.stdout

    return run


def test_a_kill_in_mid_import_leaves_the_stored_data_as_it_was(each_site, each_settings):
    each_site.load(signals(x=[1, 2]))
    before = each_site.contents()
    path = each_site.write(signals(x=range(1000), y=range(1000)))
    command = [sys.executable, "-c", KILLED_IMPORT, "import", path, "--farm", "north"]
    assert subprocess.run(command, env=command_environment(each_settings)).returncode == -signal.SIGKILL
    assert each_site.contents() == before
    assert each_site.load(path).turbines[0].values_added == 1998


def test_an_ambiguous_date_names_the_option_that_settles_it(settings, site, rotorwatch):
    (path := site.folder / "hand.csv").write_bytes("Zeit;Leistung ř\n03/04/2024 12:10;1,5\n".encode("cp1250"))
    refused = run_command(settings, "import", path, "--farm", "north", check=False)
    assert refused.returncode == 1
    assert "--day-first" in refused.stderr
    options = "--turbine A --month-first --timezone Europe/Berlin --stamps end --encoding cp1250 --decimal ,"
    assert rotorwatch("import", path, "--farm", "north", *options.split(), "--json")["changed"]
    exported = rotorwatch("export", "--farm", "north", "--turbine", "A")
    assert exported == "timestamp,Leistung ř\n2024-03-04T11:00:00Z,1.5\n"


def test_mistakes_can_be_put_right_from_the_command_line(site, rotorwatch):
    farm = ("--farm", "north")
    rotorwatch("farms", "create", "nrth", "--timezone", "Europe/Oslo")
    rotorwatch("farms", "rename", "nrth", "north")
    rotorwatch("farms", "set", "north", "--live")
    assert rotorwatch("farms", "list", "--json") == [
        {"name": "north", "timezone": "Europe/Oslo", "live": True}
    ]
    site.load(signals(x=[1]), signals("B", first=1, x=[2]), signals("C", x=[3]), log((0, 10, 7, "Fault")))
    site.load(signals(x=[9]))
    assert len(rotorwatch("imports", "list", *farm, "--json")) == 2
    rotorwatch("imports", "revert", *farm)
    rotorwatch("turbines", "merge", "B", "--into", "A", *farm, "--yes")
    rotorwatch("turbines", "delete", "C", *farm, "--yes")
    rotorwatch("turbines", "rename", "A", "T01", *farm)
    rotorwatch("turbines", "set", "T01", "--rated-power-kw", "2000", *farm)
    [turbine] = rotorwatch("turbines", "list", *farm, "--json")
    assert (turbine["name"], turbine["aliases"], turbine["rated_power_kw"]) == ("T01", ["B", "A"], 2000)
    assert site.values("T01") == {"x": [1, 2]}
    rotorwatch("sensors", "set", "x", "--role", "power", "--unit", "kW", "--exclude", *farm)
    [sensor] = rotorwatch("sensors", "list", *farm, "--json")
    assert (sensor["role"], sensor["excluded"], sensor["corrected"]) == ("power", True, ["role", "unit"])
    rotorwatch("codes", "set", "7", "notice", *farm)
    assert rotorwatch("codes", "list", *farm, "--json")[0]["mode"] is None
    rotorwatch("farms", "delete", "north", "--yes")
    assert rotorwatch("farms", "list", "--json") == []


def test_deleting_from_a_script_needs_yes(settings, site):
    site.load(signals(x=[1]))
    result = CliRunner().invoke(cli, ["farms", "delete", "north"], env=command_environment(settings))
    assert "--yes" in str(result.exception)
    assert site.values() == {"x": [1]}


def test_edp_comes_back_exactly_and_takes_under_three_bytes_a_value(real_data, site, rotorwatch):
    files = [
        real_data / "edp" / "signals-T07.csv.gz",
        *sorted((real_data / "edp").glob("htw-failures-*.csv")),
    ]
    report = rotorwatch("import", *files, "--farm", "north", "--json")
    window = ("--start", "2016-01-01T00:10", "--end", "2016-01-01T00:20")
    header, row = rotorwatch("export", "--farm", "north", "--turbine", "T07", *window).splitlines()
    assert header.startswith("timestamp,Gen_RPM_Avg,Gen_Bear_Temp_Avg,")
    assert row.startswith("2016-01-01T00:10:00Z,1251.9,42,")
    assert len(site.rows(LogbookEntry)) == 28
    values = sum(turbine["values_added"] for turbine in report["turbines"])
    assert sum(len(tile.data) for tile in site.rows(SignalTile)) < 3 * values
    with site.open() as (session, farm):
        assert get_sensor(session, farm, "Grd_Prod_Pwr_Avg").unit == "kW"


def test_a_siemens_layout_names_the_stations_of_files_that_came_before_it(real_data, site, rotorwatch):
    for name in ("tblSCTurFlag_2024_07.csv", "tblAlarmLog_2019_01.transcribed.csv", "turbine_metadata.csv"):
        rotorwatch("import", real_data / "formats" / "siemens" / name, "--farm", "north")
    turbine = site.turbine("2304510")
    assert (turbine.name, round(turbine.latitude, 1)) == ("T01", 57.5)
    assert turbine.first_stamp.isoformat() == "2024-06-30T23:50:00+00:00"
    assert not [each.name for each in site.rows(Turbine) if each.slots and each.name.isdigit()]


def test_a_greenbyte_folder_puts_signals_events_and_layout_on_one_turbine(real_data, site, rotorwatch):
    rotorwatch("import", real_data / "formats" / "greenbyte", "--farm", "north")
    turbine = site.turbine("Kelmarsh 1")
    assert (turbine.rated_power_kw, bool(turbine.slots)) == (2050, True)
    assert {event.turbine_id for event in site.rows(StatusEvent)} == {turbine.id}
    modes = {code["code"]: code["mode"] for code in rotorwatch("codes", "list", "--farm", "north", "--json")}
    assert (modes["111"], modes["2550"]) == ("fault", None)
