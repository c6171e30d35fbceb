import pandas as pd
import pytest

from app.ingest.lexicon.traits import find_description, infer_traits
from tests.ingest.reading import read_path, refused, utc


def test_edp_signals_come_back_bit_for_bit(real_data):
    path = real_data / "edp/signals-T07.csv.gz"
    expected = pd.read_csv(path, sep=";", dtype=str)
    frame = read_path(path).signals["T07"]
    assert frame.to_numpy().tobytes() == expected.iloc[:, 2:].map(float).to_numpy().tobytes()
    assert list(frame.index) == list(pd.to_datetime(expected["Timestamp"]))


@pytest.mark.parametrize(("turbine", "rows"), [("T01", 70_060), ("T06", 70_352), ("T11", 77_033)])
def test_no_edp_value_is_taken_for_a_sentinel(real_data, turbine, rows):
    reading = read_path(real_data / f"edp/signals-{turbine}.csv.gz")
    assert reading.signals[turbine].shape == (rows, 48)
    assert not reading.assumes("Read as missing")


@pytest.mark.parametrize(
    ("year", "entry"),
    [
        (2016, ("T01", "GEARBOX", "Gearbox pump damaged", utc("2016-07-18 02:10"))),
        (2017, ("T07", "GENERATOR_BEARING", "Generator bearings damaged", utc("2017-08-20 06:08"))),
    ],
)
def test_edp_logbooks(real_data, year, entry):
    assert entry in read_path(real_data / f"edp/htw-failures-{year}.csv").logbook.itertuples(index=False)


def test_la_haute_borne_keeps_the_last_of_its_doubled_stamps(real_data):
    reading = read_path(real_data / "la-haute-borne/la-haute-borne-data-2014-2015.csv.gz")
    frame = reading.signals["R80736"]
    assert frame.loc[utc("2014-01-01 00:00"), "P_avg"] == 642.78003
    assert frame.loc[utc("2014-03-30 01:00"), "P_avg"] == 94.629997
    assert (reading.report.rows_read, reading.report.rows_merged) == (420_480, 48)
    assert "P_avg 61.279999 was replaced by 94.629997" in reading.report.conflict_examples[1]
    assert not reading.assumes("Read as missing")


def test_la_haute_borne_saved_again_by_an_analyst(real_data):
    frame = read_path(real_data / "formats/la-haute-borne/signals-resaved.csv").signals["R80721"]
    assert list(frame.loc[utc("2017-02-08 07:00"), ["Wa_min", "Wa_max"]]) == [298.76999, 54.560001]
    assert "Pas_avg" not in frame


def test_greenbyte_signals(real_data):
    reading = read_path(
        real_data / "formats/greenbyte/Turbine_Data_Kelmarsh_1_excerpt.transcribed.csv",
        farm_timezone="Asia/Tokyo",
    )
    assert reading.signals["Kelmarsh 1"].loc[utc("2016-01-23 17:10"), "Power (kW)"] == 600.1199951171875


def test_siemens_stamps_mark_the_end_in_utc(real_data):
    reading = read_path(real_data / "formats/siemens/tblSCTurFlag_2024_07.csv", farm_timezone="Europe/London")
    assert reading.signals["2304512"].loc[utc("2024-06-30 23:50"), "wtc_ScWindIR_timeon"] == 150
    assert len(reading.signals) == 21
    assert "wtc_BrakStat_endvalue" in reading.report.skipped_columns


def test_greenbyte_status_log(real_data):
    events = read_path(real_data / "formats/greenbyte/Status_Kelmarsh_1_excerpt.transcribed.csv").events
    assert tuple(events.iloc[0]) == (
        *("Kelmarsh 1", "111", "Emergency stop nacelle", "Forced outage", "Stop"),
        *(utc("2016-01-14 19:28:03"), utc("2016-01-23 14:36:32")),
    )
    assert list(events["code"][events["ends_at"].isna()]) == ["5100"]


def test_siemens_alarms_have_no_ends_and_are_not_states(real_data):
    reading = read_path(real_data / "formats/siemens/tblAlarmLog_2019_01.transcribed.csv")
    assert tuple(reading.events.loc[0, ["turbine", "code", "starts_at"]]) == (
        "2304525",
        "127",
        utc("2019-01-01 00:04:48"),
    )
    assert reading.events["ends_at"].isna().all()
    assert not reading.parts[0].lasts_until_next


def test_wtphm_alarms_lose_only_their_exact_duplicates(real_data):
    path = real_data / "alarm-log/event_data.csv"
    events = read_path(path).events
    assert len(events) == len(set(path.read_text().splitlines()[1:]))
    assert tuple(events.loc[0, ["turbine", "code", "category", "ends_at"]]) == (
        "22",
        "9",
        "ok",
        utc("2015-11-01 00:23:56"),
    )


@pytest.mark.parametrize(
    ("file", "count", "turbine", "row"),
    [
        (
            "formats/greenbyte/Kelmarsh_WT_Static.xlsx",
            6,
            "Kelmarsh 1",
            (("KWF1", "SEN 93420"), 52.400604, -0.947133, 2050, 92, 78.5),
        ),
        (
            "formats/greenbyte/Penmanshiel_WT_static.transcribed.csv",
            14,
            "Penmanshiel 04",
            (("MM82/59 82768-04", "T04"), 55.905943, -2.30269, 2050, 82, 59),
        ),
        (
            "formats/siemens/turbine_metadata.csv",
            21,
            "T01",
            (("2304510",), 57.49921441, -3.086742896, 2300, 82, 59),
        ),
        ("la-haute-borne/la-haute-borne_asset_table.csv", 4, "R80711", ((), 48.4569, 5.5847, 2050, 82, 80)),
    ],
)
def test_layouts(real_data, file, count, turbine, row):
    layout = read_path(real_data / file).layout
    assert (len(layout), tuple(layout.loc[turbine])) == (count, row)


@pytest.mark.parametrize(
    ("file", "sensor", "unit", "role"),
    [
        ("formats/care/feature_description.csv", "sensor_0_avg", "°C", "ambient_temperature"),
        ("formats/care/feature_description.csv", "sensor_2_avg", "°", "direction"),
        ("formats/care/feature_description.csv", "sensor_5_avg", "°", "pitch"),
        ("formats/care/feature_description.csv", "power_30_avg", "kW", "power"),
        ("la-haute-borne/SCADA_data_description.csv", "Rm_max", "Nm", "measurement"),
    ],
)
def test_description_tables(real_data, file, sensor, unit, role):
    traits = infer_traits(
        sensor, description=find_description(sensor, read_path(real_data / file).descriptions)
    )
    assert (traits.unit, traits.role) == (unit, role)


@pytest.mark.parametrize("file", ["edp/injected-faults.csv", "formats/care/event_info.csv"])
def test_tables_of_other_kinds_are_refused(real_data, file):
    with refused(file.split("/")[-1], "line 1"):
        read_path(real_data / file)
