import numpy as np
import pytest
from sqlalchemy.event import listen

from app.errors import InvalidInputError
from app.fleet.farms import list_turbines
from app.fleet.status_log.notable_events import list_events
from app.fleet.status_log.outcomes import judge_outcomes
from app.fleet.status_log.status_codes import list_codes
from app.fleet.tables import Sensor, Turbine
from app.ingest.statements import Meaning
from tests.fleet.samples import at, log, signals


def messages(*rows):
    return "Turbine,Start,End,Message\n" + "".join(
        f"A,{at(start)},{at(end) if end else ''},{text}\n" for start, end, text in rows
    )


def meanings(site):
    with site.open() as (session, farm):
        return {code.code: (code.mode, code.effect) for code in list_codes(session, farm)}


def events(site):
    with site.open() as (session, farm):
        return list_events(session, list_turbines(session, farm))


@pytest.mark.parametrize(
    ("load", "wind", "outcome"),
    [
        ([0.5, 0.5, 0.45, 0.55], [9, 9, 9, 9], "ran_on"),
        ([0.5, 0.5, 0.5, 0], [9, 9, 9, 9], "stopped"),
        ([0.5, 0.3, 0.5, 0.5], [9, 9, 9, 9], "stopped"),
        ([0.8, 0.6, 0.25, 0.25], [11, 11, 11, 11], "limited"),
        ([0.8, 0.4, 0.2, 0.1], [12, 9.5, 7.5, 6], "ran_on"),
        ([0.1, 0, 0, 0], [5, 3, 2, 2], "calm"),
        ([0, 0, 0, 0], [9, 9, 9, 9], "stood"),
        ([0.5, 0, 0, 0], [np.nan] * 4, "stopped"),
        ([0.5, np.nan, 0, 0], [9, 9, 9, 9], None),
    ],
)
def test_an_outcome_weighs_the_power_against_the_wind(load, wind, outcome):
    assert judge_outcomes(np.array([1]), np.array(load, float), np.array(wind, float)) == [outcome]


@pytest.mark.parametrize("log_first", [True, False])
def test_the_power_tells_what_messages_in_an_unknown_language_mean(site, log_first):
    power = np.full(120, 1500)
    rows = []
    for step in (5, 45, 85):
        power[step : step + 3], power[step + 10 : step + 14] = 0, 500
        rows += [
            (10 * step, 10 * step + 30, f"Jarru kuuma {step}°C"),
            (10 * step + 100, 10 * step + 140, "Tehonrajoitus"),
        ]
        rows.append((10 * step + 250, 10 * step + 260, "Puhallin error"))
    for file in [messages(*rows), signals(wind_speed=[11] * 120, power=power)][:: 1 if log_first else -1]:
        site.load(file)
    assert meanings(site) == {
        "Jarru kuuma #°C": ("fault", "stops"),
        "Tehonrajoitus": ("curtailed", "limits"),
        "Puhallin error": (None, "routine"),
    }


def test_a_set_point_under_rated_power_curtails_until_the_next_through_a_restart(site):
    rows = [
        (0, None, "Power ref.: 2000kW"),
        (20, None, "Power ref.:  600kW"),
        (30, None, "Run"),
        (50, None, "Power ref.: 2000kW"),
    ]
    site.load(signals(power=[2000, 1990, 600, 600, 600, 1500]), messages(*rows, (300, 310, "Brake fault")))
    assert site.modes(6) == "..CCCP"
    assert [event.mode for event in events(site) if event.code == "Power ref.: #kW"] == [
        None,
        "curtailed",
        None,
    ]


def test_the_first_of_many_set_points_at_full_power_ends_each_limit(site):
    levels = [2000, 2000, 600, 2000, 2000, 2000, 600, 900, 2000, 2000]
    log = messages(*((10 * row, None, f"Power ref.: {level}kW") for row, level in enumerate(levels)))
    # The wind is too weak for full power after each limit, so only the log can end it.
    site.load(signals(power=[2000, 1990, 600, 500, 400, 500, 600, 900, 700, 800]), log)
    assert site.modes(10) == "..C...CC.."


def test_events_of_no_turbine_are_a_question_and_then_those_of_all(site):
    site.load(signals("A", x=[1]), signals("B", x=[1]))
    (path := site.folder / "grid orders.csv").write_text(f"Von;Bis;Grund\n{at(0)};{at(30)};Abregelung\n")
    with pytest.raises(InvalidInputError, match="--whole-farm"):
        site.load(path)
    site.load(path, whole_farm=True)
    path.write_text(f"Von;Bis;Grund\n{at(60)};{at(90)};Netzausfall\n")
    site.load(path)
    assert [(each.turbine, each.mode) for each in events(site)] == [
        ("A", "curtailed"),
        ("B", "curtailed"),
        ("A", "grid_outage"),
        ("B", "grid_outage"),
    ]


@pytest.mark.parametrize("name", ["{} : 4", "E{}"])
def test_a_turbine_for_each_row_stops_the_import(site, name):
    text = "Time,Device,Level\n" + "".join(
        f"{at(10 * row)},{name.format(row + 300)},{row}.5\n" for row in range(30)
    )
    with pytest.raises(InvalidInputError, match=r"would add 30 turbines.*--new-turbines"):
        site.load(text)
    assert site.rows(Turbine) == []
    assert len(site.load(text, new_turbines=True).turbines) == 30


def test_a_large_farm_may_begin_with_one_row_for_each_turbine(site):
    assert (
        len(
            site.push(
                *({"turbine": 100 + number, "timestamp": at(0), "x": 1} for number in range(80))
            ).turbines
        )
        == 80
    )


def test_a_stated_role_outranks_a_guess_and_is_reported(site):
    report = site.load(
        signals(power=[1, 2], out=[500, 600], v=[7, 8]),
        columns={"out": Meaning.POWER, "v": Meaning.WIND_SPEED},
    )
    assert report.roles == {"power": "out", "wind_speed": "v", "ambient_temperature": None}
    assert [sensor.role for sensor in site.rows(Sensor)] == ["measurement", "power", "wind_speed"]


def test_a_statement_is_remembered_until_it_is_taken_back(site):
    def text(step):
        return signals(first=step, nr=[701, 702])

    site.load(text(0), kind="status_log", columns={"nr": Meaning.CODE})
    assert site.load(text(2)).files[0].kind == "status_log"
    site.load(text(4), kind="auto")
    assert site.load(text(6)).files[0].kind == "signals"


def test_pushing_events_takes_sqlite_as_many_steps_with_a_log_ten_times_as_long(site):
    def steps_of_a_push(minute):
        steps.clear()
        site.push(
            *({"turbine": "A", "start": at(minute), "message": text} for text in ("Fan on", "Door open"))
        )
        return len(steps)

    steps = []
    listen(
        site.database.engine,
        "checkout",
        lambda raw, *_: raw.set_progress_handler(lambda: steps.append(1), 20),
    )
    site.load(messages(*((-60 * hour, None, "Fan on") for hour in range(1, 1200))))
    short = steps_of_a_push(10)
    site.load(messages(*((-60 * hour, None, "Fan on") for hour in range(1200, 12_000))))
    assert 0 < steps_of_a_push(20) < 1.5 * short
    with site.open() as (session, farm):
        assert {each.code: each.events for each in list_codes(session, farm)} == {
            "Fan on": 12_001,
            "Door open": 2,
        }


def test_a_frequent_code_is_proposed_anew_once_it_has_grown_by_a_twentieth(site):
    site.load(log(*((-minute, None, "7", "Information") for minute in range(1001))))
    site.load(log(*((minute, None, "7", "Fault") for minute in range(1, 1000))))
    assert meanings(site)["7"][0] is None
    site.load(log(*((minute, None, "7", "Fault") for minute in range(1000, 1100))))
    assert meanings(site)["7"][0] is None
    site.load(log((1100, None, "7", "Fault")))
    assert meanings(site)["7"][0] == "fault"
