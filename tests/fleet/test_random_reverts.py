"""Random imports and edits by hand. Once the imports are reverted, the farm is what the edits alone make of it."""

from itertools import count

from hypothesis import HealthCheck, Phase, example, given, settings
from hypothesis import strategies as st

from app.fleet import logbook
from app.fleet.configuration import set_layout
from app.fleet.farms import farm_sensors, get_sensor, get_turbine, list_turbines
from app.fleet.sensors import SensorChange, correct_sensor, reset_sensor
from app.fleet.status_log.events import read_events
from app.fleet.status_log.status_codes import list_codes, reset_mode, set_mode
from app.ingest.statements import Meaning
from app.monitoring.upkeep.farm_settings import configure_farm
from app.monitoring.upkeep.merging import rename_turbine
from app.vocabulary import OperatingMode, SensorRole
from tests.fleet.samples import DAY, at, log, signals, states

# Every farm begins with these. Its one turbine goes by the station id 17.
FIRST_FILES = (
    signals("17", active_power=[500, 600, None, 800], oil_temp=[40, 41, 42, 43]),
    log((0, None, 7, "Fault"), (30, 40, 8, "Ready"), turbine="17"),
    states((5, "0 : 0", "Turbine in operation"), (65, "2 : 1", "Lack of wind"), turbine="17"),
)
_farm_numbers = count()


def logbook_file(turbine, remarks):
    lines = (f"{turbine},GEARBOX,{at(0)},{each}\n" for each in remarks)
    return "turbine,component,timestamp,remarks\n" + "".join(lines)


def layout_file(latitude, rated_power):
    rows = f"T01,17,{latitude},-3.08,{rated_power}\nT02,18,57.6,-3.09,2000\n"
    return "Turbine Name,Station ID,Latitude,Longitude,Rated power (kW)\n" + rows


def description_file(unit):
    return f"sensor_name,description,unit\noil_temp,Generator bearing temperature,{unit}\n"


def one_of(*values):
    return st.sampled_from(values)


turbines, remarks = one_of("17", "17", "18"), one_of("Pump replaced", "Oil changed", "Seal leaks")
latitudes, rated_powers, modes = one_of(57.1, 57.2), one_of(2000, 3000), one_of(None, *OperatingMode)
old_sensors, old_codes = one_of("active_power", "oil_temp"), one_of("7", "8")
values = st.lists(st.integers(1, 900), min_size=3, max_size=3)
sensor_changes = st.builds(
    SensorChange,
    unit=one_of(None, "bar", "kW"),
    role=one_of(None, SensorRole.POWER, SensorRole.MEASUREMENT),
    excluded=one_of(None, None, True),
)
events = st.tuples(one_of(0, 30, 60), one_of(70, 90), one_of(7, 8, 9), one_of("Fault", "Maintenance"))
signal_files = st.builds(
    signals, turbines, one_of(-2, 0, 2, 143), active_power=values, oil_temp=values, meter=values
)
files = st.one_of(
    signal_files,
    st.builds(
        lambda rows, name: log(*rows, turbine=name), st.lists(events, min_size=1, max_size=3), turbines
    ),
    one_of(-20, 20, 200).map(lambda minute: states((minute, "8 : 0", "Maintenance"), turbine="17")),
    st.builds(logbook_file, turbines, st.lists(remarks, min_size=1, max_size=2)),
    st.builds(layout_file, latitudes, rated_powers),
    st.builds(description_file, one_of("°C", "K")),
)
previews = st.fixed_dictionaries(
    {
        "sensors": st.dictionaries(old_sensors | st.just("meter"), sensor_changes, max_size=2),
        "modes": st.dictionaries(old_codes | st.just("9"), modes, max_size=2),
    }
)
imports = st.one_of(
    st.tuples(st.just("import"), st.lists(files, min_size=1, max_size=3), previews),
    st.tuples(st.just("import"), st.tuples(signal_files), st.just({"columns": {"meter": Meaning.POWER}})),
)
edits = st.one_of(
    st.tuples(st.just("correct"), old_sensors, sensor_changes),
    st.tuples(st.just("reset"), old_sensors),
    st.tuples(st.just("set_mode"), old_codes, modes),
    st.tuples(st.just("reset_mode"), old_codes),
    st.tuples(st.just("place"), st.just("latitude"), latitudes | st.none()),
    st.tuples(st.just("place"), st.just("rated_power_kw"), rated_powers | st.none()),
    st.tuples(st.just("rename"), one_of("T01", "Hilltop", "17")),
    st.tuples(st.just("write"), remarks, st.booleans()),
    st.tuples(st.just("strike"), remarks),
    st.tuples(st.just("zone"), one_of("Europe/Oslo", "UTC")),
)
rounds = st.tuples(imports, st.lists(edits, max_size=4), st.booleans())  # and whether it is reverted at once


def edit(site, kind, *arguments):
    with site.open() as (session, farm):
        turbine = get_turbine(session, farm, "17")
        entries = {entry.remarks: entry for entry, _ in logbook.list_entries(session, farm, turbine)}
        match kind, *arguments:
            case "correct", name, change:
                correct_sensor(session, farm, get_sensor(session, farm, name), change)
            case "reset", name:
                reset_sensor(session, farm, get_sensor(session, farm, name))
            case "set_mode", code, mode:
                set_mode(session, farm, code, mode)
            case "reset_mode", code:
                reset_mode(session, farm, code)
            case "place", field, value:
                set_layout(session, farm, turbine, {field: value})
            case "rename", name:
                rename_turbine(session, farm, turbine, name)
            case "write", text, repair:
                fields = {"logged_at": DAY, "component": "GEARBOX", "remarks": text, "repair": repair}
                if text in entries:
                    logbook.edit_entry(session, entries[text], **fields)
                else:
                    logbook.add_entry(session, turbine, **fields)
            case "strike", text if text in entries:
                logbook.delete_entry(session, entries[text])
            case "zone", zone:
                configure_farm(session, farm, timezone=zone)


def state_of(site):
    with site.open() as (session, farm):
        state = {
            "farm": (farm.timezone, farm.descriptions, farm.statements),
            "turbines": [
                (each.name, each.aliases, each.latitude, each.longitude, each.rated_power_kw, each.slots)
                for each in list_turbines(session, farm)
            ],
            "stamps": [(each.first_stamp, each.last_stamp) for each in list_turbines(session, farm)],
            "sensors": [
                (each.name, each.traits, each.corrections, each.excluded, each.stated_unit)
                for each in farm_sensors(session, farm.id)
            ],
            "events": sorted(read_events(session, get_turbine(session, farm, "17"))),
            "codes": list_codes(session, farm),
            "logbook": sorted(
                (entry.logged_at, entry.remarks, entry.repair, name)
                for entry, name in logbook.list_entries(session, farm)
            ),
        }
    return state | {"signals": site.export("17")}


REUSED_ID = [("strike", "Seal leaks"), ("write", "Oil changed", True)]
OWN_NAME = [("rename", "Hilltop"), ("place", "latitude", 57.1)]


@settings(
    max_examples=20,
    derandomize=True,
    database=None,
    deadline=None,
    phases=[Phase.explicit, Phase.generate],
    suppress_health_check=list(HealthCheck),
)
@given(st.lists(rounds, min_size=1, max_size=4))
@example([(("import", [logbook_file("17", ["Seal leaks"])], {}), REUSED_ID, False)])
@example([(("import", [layout_file(57.1, 2000)], {}), OWN_NAME, False)])
def test_what_remains_of_reverted_imports_is_what_the_edits_alone_give(each_site, history):
    mixed, plain = (each_site.other(f"farm {next(_farm_numbers)}") for _ in range(2))
    mixed.load(*FIRST_FILES)
    standing = 0
    for (_, texts, preview), own_edits, at_once in history:
        standing += mixed.upload(*texts, **preview).import_id is not None
        for each in own_edits:
            edit(mixed, *each)
        if at_once and standing:
            mixed.revert()
            standing -= 1
    for _ in range(standing):
        mixed.revert()
    plain.load(*FIRST_FILES)
    for _, own_edits, _ in history:
        for each in own_edits:
            edit(plain, *each)
    assert state_of(mixed) == state_of(plain)
