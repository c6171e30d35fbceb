"""Tables as operators keep them, told by their shape and by words in several languages. All values are invented."""

from datetime import date

import pytest

from app.fleet.status_log.mode_words import propose_mode
from app.ingest.lexicon.templates import message_template
from app.ingest.lexicon.traits import infer_traits
from app.ingest.statements import Meaning
from tests.ingest.reading import refused, utc

FIRST, SECOND = "2022-05-20 08:00;2022-05-20 12:00", "2022-05-23 09:30;2022-05-25 10:00"


def modes(events):
    return [
        propose_mode(*row)
        for row in events[["code", "message", "category", "event_type"]].itertuples(index=False)
    ]


@pytest.mark.parametrize(
    ("header", "serviced", "curtailed"),
    [
        ("WTG;From;To;Reason", "Scheduled maintenance", "Curtailment"),
        ("Unit;Stop time;Restart time;Category;Hours", "Service;4", "Curtailed;48.5"),
        ("Anlage;Beginn;Ende;Grund", "Jahreswartung", "Abregelung durch Netzbetreiber"),
        ("Éolienne;Début;Fin;Motif", "Entretien annuel", "Bridage acoustique"),
        ("Aerogenerador;Fecha inicio;Fecha fin;Tipo", "Mantenimiento", "Limitación"),
        ("Aerogerador;Início;Fim;Descrição", "Manutenção preventiva", "Limitação de potência"),
        ("Mølle;Fra;Til;Årsag", "Eftersyn", "Nedregulering"),
        ("风机编号;开始时间;结束时间;停机原因", "定期检修", "电网限电"),
        ("Voimala;Alku;Loppu;Syy", "Yearly service", "Grid curtailment"),
    ],
)
def test_a_list_of_stops_gives_events_with_ends_and_modes(read_text, header, serviced, curtailed):
    events = read_text(f"{header}\nN1;{FIRST};{serviced}\nN2;{SECOND};{curtailed}\n").events
    assert list(zip(events["turbine"], events["ends_at"], modes(events), strict=True)) == [
        ("N1", utc("2022-05-20 12:00"), "maintenance"),
        ("N2", utc("2022-05-25 10:00"), "curtailed"),
    ]


@pytest.mark.parametrize(
    ("header", "rest", "mode"),
    [
        ("Turbine;From;To;Reason", ";Yaw motor", "fault"),
        ("Turbine;Outage start;Outage end;Comment", ";Pitch battery", "fault"),
        ("Turbine;Outage start;Outage end", "", "fault"),
        ("Turbine;Start;End;Limit (kW)", ";1200", "curtailed"),
        ("Turbine;Start;End;State", ";offline", "fault"),
    ],
)
def test_a_period_kept_by_hand_is_no_notice_whatever_its_words(read_text, header, rest, mode):
    assert modes(read_text(f"{header}\nN1;{FIRST}{rest}\nN2;{SECOND}{rest}\n").events) == [mode, mode]


def test_bare_periods_are_a_question_whose_answer_works(read_text):
    text = f"Turbine;Start;End\nN1;{FIRST}\nN2;{SECOND}\n"
    with refused("lists periods", "--kind status_log"):
        read_text(text)
    assert modes(read_text(text, kind="status_log").events) == ["fault", "fault"]


def test_durations_with_causes_and_losses_are_no_signals(read_text):
    text = "WTG,Start,Duration (h),Cause,Lost kWh\nN1,2022-05-20 08:00,4.5,Grid outage,1200\n"
    assert list(read_text(text).events["ends_at"]) == [utc("2022-05-20 12:30")]


def test_a_heading_names_the_turbine_of_the_rows_below(read_text):
    text = (
        f"Machine;Start;End;Code;Lost energy (kWh)\nN1;;;;90\n1;{FIRST};31;90\nN2;;;;40\n2;{SECOND};32;40\n"
    )
    events = read_text(text).events
    assert (list(events["turbine"]), modes(events)) == (["N1", "N2"], ["fault", "fault"])


@pytest.mark.parametrize(("header", "prefix"), [("Moor.N1.Alarm,Moor.N2.Alarm", "N"), ("WTG1,WTG2", "WTG")])
def test_codes_side_by_side_keep_their_seconds(read_text, header, prefix):
    text = f"Time,{header}\n"
    text += "2022-05-20 08:00:07,31,\n2022-05-20 08:00:52,0,\n2022-05-20 09:13:20,,32\n"
    events = read_text(text).events
    assert list(zip(events["turbine"], events["code"], events["starts_at"].dt.second, strict=True)) == [
        (f"{prefix}1", "31", 7),
        (f"{prefix}1", "0", 52),
        (f"{prefix}2", "32", 20),
    ]


def test_uneven_rows_of_repeating_numbers_are_a_question(read_text):
    text = "Time,Nr\n" + "".join(
        f"2022-05-20 {clock},{31 + row % 2}\n"
        for row, clock in enumerate(["01:02:03", "01:02:09", "04:44:10", "09:01:17", "09:31:55"])
    )
    with refused("could hold signals or a status log", "--kind"):
        read_text(text)
    assert len(read_text(text, kind="status_log", columns={"Nr": Meaning.CODE}).events) == 5


def test_a_stated_code_column_is_read_as_it_would_be_guessed(read_text):
    text = "Time,Main Status,Sub Status,Full Status,Status Text\n2022-05-20 08:00:07,9,3,9 : 3,Stop\n"
    assert list(read_text(text, columns={"Full Status": Meaning.CODE}).events["code"]) == ["9 : 3"]


def test_counted_days_need_the_date_of_the_first(read_text):
    text = "Turbine,Day,Time,Power\n4,2,23:50,10\n4,3,00:00,20\n"
    with refused("counts days", "--first-day"):
        read_text(text)
    assert read_text(text, first_day=date(2022, 2, 27)).stamps == ["2022-02-28 23:50", "2022-03-01 00:00"]


@pytest.mark.parametrize(
    ("message", "template"),
    [
        ("Pump 2 hot:  7°C", "Pump 2 hot: #°C"),
        ("Pump 2 hot:-17.5°C", "Pump 2 hot: #°C"),
        ("Notstopp bei 1.204,5 kW", "Notstopp bei # kW"),
        ("Error 701 at 1510RPM", "Error 701 at #RPM"),
        ("Breaker Q7 open L1", "Breaker Q7 open L1"),
        ("TimeInStartUpSequence120", "TimeInStartUpSequence #"),
    ],
)
def test_a_template_drops_readings_and_keeps_the_numbers_of_parts(message, template):
    assert message_template(message) == template


@pytest.mark.parametrize(
    ("name", "values", "role", "statistic"),
    [
        ("WindSpeed_10min", [6, 7, 8], "wind_speed", "average"),
        ("Bearing_1_min", [40, 41, 42], "measurement", "minimum"),
        ("Var_WindSpeed", [0.5, 0.6, 0.4], "measurement", "other"),
        ("Anemometer_Freq", [140, 150, 160], "measurement", "average"),
        ("Wind speed", [700, 900, 800], "measurement", "average"),
        ("Wnd speed", [6, 7, 8], "wind_speed", "average"),
        ("Active Pwoer", [600, 700, 800], "power", "average"),
        ("Ambiant temperature", [6, 7, 8], "ambient_temperature", "average"),
    ],
)
def test_a_name_is_checked_against_the_values_and_a_slip_is_forgiven(name, values, role, statistic):
    traits = infer_traits(name, values)
    assert (traits.role, traits.statistic) == (role, statistic)
