import pandas as pd
import pytest

from app.errors import LimitExceededError
from tests.ingest.reading import read_path, refused, utc

pytestmark = pytest.mark.usefixtures("any_chunk_size")


def numbered(stamps, header="Time;Power"):
    return "\n".join([header, *(f"{stamp};{number}" for number, stamp in enumerate(stamps)), ""])


@pytest.mark.parametrize(
    "stamp",
    [
        *("2024-03-25T14:50:00Z", "2024-03-25 15:50+01", "2024-03-25T20:20:00.000+0530", "2024/03/25 14:50"),
        *(
            "25.03.2024 14:50:00",
            "25.3.24 14:50",
            "3/25/2024 2:50 PM",
            "25-Mar-24 14:50",
            "25. März 2024 14:50",
        ),
        *("Mon, 25 Mar 2024 14:50:00 GMT", "March 25, 2024 2:50:00 pm", "2024-03-25 15:50:00 CET"),
        *(
            "20240325T145000Z",
            "202403251450",
            "45376.61806",
            "45376,6180555556",
            "1711378200",
            "1711378200000",
        ),
        *("25.03.2024 14.50.00", "2024-03-25 14:50:00.0000000", "2024年3月25日 14:50"),
    ],
)
def test_spellings_of_one_time(read_text, stamp):
    assert read_text(numbered([stamp])).stamps == ["2024-03-25 14:50"]


def test_date_and_time_may_be_two_columns_and_midnight_24(read_text):
    reading = read_text("Datum;Uhrzeit;Leistung\n25.03.2024;23:50;1\n25.03.2024;24:00;2\n")
    assert (reading.stamps, list(reading.frame)) == (["2024-03-25 23:50", "2024-03-26 00:00"], ["Leistung"])


def test_of_two_columns_of_times_the_one_in_utc_counts(read_text):
    text = "Time,Timestamp (UTC),Power\n2024-03-25 15:50,2024-03-25 14:50,1\n"
    assert read_text(text, farm_timezone="Asia/Tokyo").stamps == ["2024-03-25 14:50"]


def test_an_ambiguous_date_is_refused_until_an_option_settles_it(read_text):
    text = numbered(["03/04/2024 00:00", "03/04/2024 00:10"])
    with refused("export.csv, line 2", "3 April or 4 March", "--day-first or --month-first"):
        read_text(text)
    assert read_text(text, day_first=False).stamps[0] == "2024-03-04 00:00"


def test_a_date_far_down_settles_the_order(read_text):
    stamps = pd.date_range("2024-04-11", periods=500, freq="10min")
    assert read_text(numbered(stamps.strftime("%m/%d/%Y %H:%M"))).frame.index.equals(
        stamps.tz_localize("UTC")
    )


def test_rows_that_run_on_over_midnight_settle_the_order(read_text):
    reading = read_text(numbered(["03/04/2024 23:50", "04/04/2024 00:00"]))
    assert reading.stamps[0] == "2024-04-03 23:50" and reading.assumes("--month-first")


@pytest.mark.parametrize(
    ("stamps", "words"),
    [
        (["13/04/2024 00:00", "04/14/2024 00:00"], ("line 3", "one order")),
        (["24-03-25 00:00"], ("line 2", "year")),
        (["2024-02-28 00:00", "2024-02-30 00:00"], ("line 3", '"2024-02-30 00:00" is not a date')),
        (["10:00.0", "20:00.0"], ("line 2", "is not a date")),
        (["2.02403E+11"], ("line 2", "is not a date")),
        (["2024-03-25"] * 6, ("time of day",)),
    ],
)
def test_bad_stamps_are_refused(read_text, stamps, words):
    with refused(*words):
        read_text(numbered(stamps))


def test_a_workbook_with_half_its_dates_converted_is_refused(tmp_path):
    pd.DataFrame({"Time": [pd.Timestamp("2024-12-03"), "13/03/2024 00:00"], "Power": 1}).to_excel(
        tmp_path / "a.xlsx", index=False
    )
    with refused("row 3", "swapped"):
        read_path(tmp_path / "a.xlsx")


def test_a_century_is_past_the_limit(read_text):
    with refused("line 2", "line 3", "50 years", kind=LimitExceededError):
        read_text(numbered(["1924-03-25 00:00", "2024-03-25 00:00"]))


def test_stamps_without_a_zone_are_in_the_farms_zone_and_the_report_says_so(read_text):
    reading = read_text(numbered(["2024-07-01 12:00"]), farm_timezone="Europe/Berlin")
    assert reading.stamps == ["2024-07-01 10:00"] and reading.assumes("Europe/Berlin, the farm's zone")
    assert read_text(numbered(["2024-07-01 12:00"]), timezone="UTC+01:00").stamps == ["2024-07-01 11:00"]
    assert read_text(numbered(["2024-07-01 12:00Z"]), timezone="Asia/Tokyo").stamps == ["2024-07-01 12:00"]


def test_an_unknown_zone_is_refused(read_text):
    with refused("Mars/Olympus", "--timezone"):
        read_text(numbered(["2024-07-01 12:00"]), timezone="Mars/Olympus")
    with refused("W. Europe Standard Time", "--timezone"):
        read_text("# Time zone: W. Europe Standard Time\n" + numbered(["2024-07-01 12:00"]))


@pytest.mark.parametrize("order", ["oldest first", "newest first", "sorted by stamp"])
@pytest.mark.parametrize(
    ("zone", "start"),
    [
        ("Europe/Berlin", "2023-03-25 23:00"),
        ("Europe/Berlin", "2023-10-28 23:00"),
        ("Europe/Dublin", "2023-10-28 23:00"),
        ("America/Chicago", "2023-03-12 06:00"),
        ("America/Chicago", "2023-11-05 05:00"),
    ],
)
def test_both_clock_changes(read_text, zone, start, order):
    stamps = pd.date_range(start, periods=24, freq="10min", tz="UTC")
    rows = [(f"{stamp:%Y-%m-%d %H:%M}", number) for number, stamp in enumerate(stamps.tz_convert(zone))]
    rows = {"oldest first": rows, "newest first": rows[::-1], "sorted by stamp": sorted(rows)}[order]
    frame = read_text(
        "Time,Power\n" + "".join(f"{stamp},{number}\n" for stamp, number in rows), timezone=zone
    ).frame
    assert frame.index.equals(stamps) and list(frame["Power"]) == list(range(24))


def test_a_repeated_hour_logged_once_is_summer_time_and_the_report_says_so(read_text):
    reading = read_text(
        numbered(["2023-10-29 02:40", "2023-10-29 02:50", "2023-10-29 03:00"]), timezone="Europe/Berlin"
    )
    assert reading.stamps == ["2023-10-29 00:40", "2023-10-29 00:50", "2023-10-29 02:00"]
    assert reading.assumes("summer time")


def test_a_time_that_spring_skips_shows_that_the_zone_is_wrong(read_text):
    text = numbered(["2023-03-26 01:50", "2023-03-26 02:00", "2023-03-26 03:10"])
    with refused("line 3", "does not exist in Europe/Berlin", "--timezone"):
        read_text(text, timezone="Europe/Berlin")
    as_ends = read_text(text, timezone="Europe/Berlin", stamps="end")
    assert as_ends.stamps == ["2023-03-26 00:40", "2023-03-26 00:50", "2023-03-26 01:00"]


def test_an_event_may_span_the_autumn_change(read_text):
    text = "Start,End,Code\n2023-10-29 02:50,2023-10-29 02:10,7\n"
    (event,) = read_text(text, timezone="Europe/Berlin").events.itertuples()
    assert (event.starts_at, event.ends_at) == (utc("2023-10-29 00:50"), utc("2023-10-29 01:10"))


@pytest.mark.parametrize("spelling", ["%Y-%m-%dT%H:%M:%SZ", "%d.%m.%Y %H:%M", " %m/%d/%Y %H:%M\xa0"])
def test_a_stamp_that_is_repeated_for_each_turbine_stays_with_its_rows(read_text, spelling):
    stamps = pd.date_range("2024-03-11", periods=400, freq="10min", tz="UTC")
    steps = {"T1": range(400), "T2": range(400), "T3": [*range(150), *range(170, 400)], "T4": range(5, 399)}
    lines = [
        f"{turbine},{stamp:{spelling}},{step}.5\n"
        for step, stamp in enumerate(stamps)
        for turbine in steps
        if step in steps[turbine]
    ]
    signals = read_text("turbine,time,power\n" + "".join(lines)).signals
    for turbine, own in steps.items():
        assert signals[turbine]["power"].to_dict() == {stamps[step]: step + 0.5 for step in own}
