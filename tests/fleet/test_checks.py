"""Imports are held against what must be true of a wind farm. All values here are simulated."""

import numpy as np
import pandas as pd
import pytest

import rotorwatch
from app.analysis.production.ledger import ROW
from app.analysis.production.slow_rows import spread_slow_rows
from app.fleet.sensors import SensorChange, correct_sensor
from app.fleet.tables import Sensor, StatusCode, StatusEvent, Turbine
from app.ingest.checks.names import turbines_in_names, without_date
from app.ingest.statements import Meaning
from app.ledger.account import read_account
from app.ledger.accounting import update_account
from app.ledger.months import open_ledger
from tests.fleet.samples import DAY, at
from tests.ingest.reading import refused

ROWS = 60


def weather(seed=0, rows=ROWS):
    """Wind in m/s, and the power in kW of a 3 MW turbine."""
    random = np.random.default_rng(seed)
    wind = (8 + 3 * np.sin(np.arange(rows) / 7 + seed) + random.normal(0, 0.3, rows)).round(1)
    power = np.interp(wind, [3, 5, 7, 9, 11, 12.5], [0, 260, 850, 1800, 2800, 3000])
    return wind, (power * random.normal(1, 0.03, rows)).round(1)


def table(first=0, **columns):
    frame = pd.DataFrame(columns)
    frame.insert(0, "Time", [at(10 * (first + row)) for row in range(len(frame))])
    return frame


def csv(*frames):
    return pd.concat(frames).to_csv(index=False)


def traits(site):
    return {each.name: (each.role, each.unit) for each in site.rows(Sensor) if each.role != "measurement"}


def names(site):
    return sorted(each.name for each in site.rows(Turbine))


WIND, POWER = weather()


def of_turbines(labels, rows=ROWS):
    winds = [weather(seed, rows) for seed in range(len(labels))]
    return csv(*(table(Kone=name, Wind=w, Power=p) for name, (w, p) in zip(labels, winds, strict=True)))


def test_serial_numbers_tell_turbines_apart_though_each_fills_its_own_block_of_the_file(site):
    report = site.load(of_turbines([7100231, 7100232], rows=400))
    assert names(site) == ["7100231", "7100232"]
    assert site.values("7100232")["Power"] == weather(1, 400)[1].tolist()
    assert report.files[0].conflicts == 0 and report.files[0].columns["Kone"] is Meaning.TURBINE
    assert not any("No turbine is named" in sentence for sentence in report.files[0].assumed)


def test_small_numbers_that_tell_rows_apart_are_asked_about(site):
    with refused("several rows for a stamp", '"Kone"', "--column NAME=turbine"):
        site.load(of_turbines([1, 2, 3]))
    site.load(of_turbines([1, 2, 3]), columns={"Kone": Meaning.TURBINE})
    assert names(site) == ["1", "2", "3"]


def test_a_column_of_tags_in_an_unknown_language_takes_one_answer(site):
    text = csv(table(Turbine="A", Suure="tuuli", Arvo=WIND), table(Turbine="A", Suure="teho", Arvo=POWER))
    with refused('"Suure"', "NAME=sensor_name"):
        site.load(text)
    site.load(text, columns={"Suure": Meaning.SENSOR_NAME})
    assert traits(site) == {"tuuli": ("wind_speed", "m/s"), "teho": ("power", "kW")}


def test_rows_that_nothing_tells_apart_are_stored_with_a_warning(site):
    report = site.load(csv(table(Turbine="A", Power=POWER), table(Turbine="A", Power=POWER + 1)))
    assert "60 of 60 stamps have several rows" in report.warnings[0]
    assert site.values()["Power"] == (POWER + 1).tolist()


@pytest.mark.parametrize(
    ("columns", "turbines"),
    [
        ("K1_Power K1_WindSpeed K2_Power K2_WindSpeed", ["K1", "K2"]),
        ("Power_1 Wind_1 Power_2 Wind_2", ["1", "2"]),
        ("Park/880011/Power Park/880011/Wind Park/880012/Power Park/880012/Wind", ["880011", "880012"]),
        ("L1_Power L1_Current L2_Power L2_Current", []),
        ("Power_10min Wind_10min Power_60min Wind_60min", []),
        ("Blade1_Angle Blade1_Load Blade2_Angle Blade2_Load", []),
        ("Power Wind Power_1 Wind_1 Power_2 Wind_2 Power_3 Wind_3 Power_4 Wind_4", []),
    ],
)
def test_labels_are_turbines_where_each_has_its_own_power_and_wind(columns, turbines):
    assert list(turbines_in_names(dict(enumerate(columns.split())))) == turbines


def test_turbines_side_by_side_are_known_by_their_curves_and_then_by_their_names(site):
    wind, power = weather(1)
    site.load(csv(table(K1_teho=POWER, K1_tuuli=WIND, K2_teho=power, K2_tuuli=wind)))
    site.load(csv(table(ROWS, K1_teho=[0], K1_tuuli=[1], K2_teho=[0], K2_tuuli=[2])))
    assert names(site) == ["K1", "K2"]
    assert site.values("K2") == {"teho": [*power, 0], "tuuli": [*wind, 2]}


def test_a_historians_tags_name_the_turbines_and_its_bad_values_stay_empty(site):
    quality = np.where(np.arange(ROWS) < 5, 24, 192)
    site.load(
        csv(
            table(Tag="Site.WT07.P", Value=POWER, Quality=quality),
            table(Tag="Site.WT07.Ws", Value=WIND, Quality=192),
            table(Tag="Site.WT08.P", Value=POWER + 1, Quality=192),
        )
    )
    assert site.values("WT07") == {"P": POWER[5:].tolist(), "Ws": WIND.tolist()}
    assert site.values("WT08") == {"P": (POWER + 1).tolist()}


def test_a_quality_applies_to_its_own_sensor_and_the_state_of_a_part_to_none(site):
    flags = ["Good", "Bad", "Uncertain"]
    site.load(csv(table(Turbine="A", Power=[1, 2, 3], Power_Quality=flags, Wind=[4, 5, 6])))
    site.load(csv(table(Turbine="B", Power=[1, 2, 3], Wind=[4, 5, 6], Oil=flags)))
    assert site.values() == {"Power": [1, 3], "Wind": [4, 5, 6]}
    assert site.values("B") == {"Power": [1, 2, 3], "Wind": [4, 5, 6]}


@pytest.mark.parametrize(
    ("name", "left"),
    [
        ("88120-20240301", "88120"),
        ("K3_2024-03-01_to_2024-03-31", "K3"),
        ("01.03.2024 North 4", "North 4"),
        ("K3_March_2024", "K3"),
        ("Marion_2024", "Marion"),
        ("K3_202403", "K3"),
        ("WEA_2019", "WEA_2019"),
        ("55100301", "55100301"),
        ("20120515", "20120515"),
        ("2024-03", ""),
    ],
)
def test_a_date_is_no_part_of_a_turbines_name(name, left):
    assert without_date(name, {2024}) == left


def test_files_that_differ_by_a_date_are_one_turbine_and_a_clash_between_them_is_told(site, tmp_path):
    for day, first in ((1, 0), (2, 144), (3, 144)):
        (tmp_path / f"K3-2024030{day}.csv").write_text(csv(table(first, Power=POWER + day)))
    first, second, clashing = sorted(tmp_path.glob("K3-*"))
    assert "were all taken for turbine" in site.load(second, clashing, dry_run=True).warnings[0]
    assert [site.load(path).warnings for path in (first, second)] == [(), ()]
    assert names(site) == ["K3"] and len(site.frame("K3")) == 2 * ROWS


@pytest.mark.parametrize(
    ("scales", "units"), [((1, 1), ("m/s", "kW")), ((1, 1000), ("m/s", "W"))], ids=["kW", "W"]
)
def test_the_curve_finds_power_and_wind_under_meaningless_names(site, scales, units):
    frame = table(Turbine="A", c1=1.3 * WIND, c2=WIND * scales[0], c3=POWER * scales[1], c4=np.arange(ROWS))
    frame["c1"] = np.minimum(frame["c1"], 11)  # the rotor's speed
    report = site.load(text := csv(frame))
    assert traits(site) == {"c2": ("wind_speed", units[0]), "c3": ("power", units[1])}
    assert "gives a power curve" in report.checked[0]
    assert rotorwatch.read(site.write(text), stamps="start")["A"].attrs["sensors"]["c3"]["role"] == "power"
    site.load(csv(table(9000, Turbine="A", c1=[0, 0], c2=[1, 2], c3=[0, 0], c4=[1, 2])))
    assert traits(site)["c3"] == ("power", units[1])


def test_the_curve_tells_kilometres_an_hour_and_megawatts(site):
    report = site.load(csv(table(Turbine="A", WindSpeed=WIND * 3.6, Power=POWER / 1000)))
    assert traits(site) == {"WindSpeed": ("wind_speed", "km/h"), "Power": ("power", "MW")}
    assert "taken to be in MW" in report.warnings[0]


def test_of_minimum_mean_and_maximum_the_mean_is_the_power(site):
    site.load(csv(table(Turbine="A", WindSpeed=WIND, c1=1.2 * POWER, c2=POWER, c3=0.7 * POWER)))
    assert traits(site)["c2"] == ("power", "kW") and len(traits(site)) == 2


def test_two_columns_that_both_fit_are_asked_about_or_warned_of(site):
    frame = table(Turbine="A", c1=WIND, c2=POWER, c3=0.8 * POWER + 30)
    with refused('The power could be any of "c2", "c3"', "--column NAME=power"):
        site.load(csv(frame))
    site.load(csv(frame), columns={"c2": Meaning.POWER})
    assert traits(site) == {"c1": ("wind_speed", "m/s"), "c2": ("power", "kW")}
    report = site.other("south").load(csv(frame.rename(columns={"c1": "Wind speed"})))
    assert "The power could be" in report.warnings[0] and report.roles["power"] is None


def test_a_wrong_label_is_overruled_in_every_file_until_a_user_says_otherwise(site):
    def labelled(first):
        head, rows = csv(table(first, Turbine="A", Wind=WIND, Power=POWER)).split("\n", 1)
        return f"{head}\n,,m/s,W\n{rows}"

    assert "is labelled W" in site.load(labelled(0)).warnings[0]
    site.load(labelled(ROWS))
    assert traits(site)["Power"] == ("power", "kW") and site.values()["Power"] == [*POWER, *POWER]
    with site.open() as (session, farm):
        correct_sensor(session, farm, session.query(Sensor).filter_by(name="Power").one(), SensorChange("W"))
    assert site.load(labelled(2 * ROWS)).warnings == () and traits(site)["Power"] == ("power", "W")


def test_a_small_turbine_in_kilowatts_keeps_its_unit(site):
    site.load(csv(table(Turbine="A", Wind=WIND, **{"Power (kW)": POWER / 500})))
    assert traits(site)["Power (kW)"] == ("power", "kW")


@pytest.mark.parametrize(
    ("name", "unit"), [("Wind (kn)", "kn"), ("Wind [knots]", "kn"), ("풍속(m/s)", "m/s")]
)
def test_the_only_speed_is_the_wind(site, name, unit):
    site.load(csv(table(Turbine="A", **{name: [5, 6], "Thrust (kN)": [1, 2], "Laser (mW)": [1, 2]})))
    assert traits(site)[name] == ("wind_speed", unit)
    assert [each.unit for each in site.rows(Sensor)][1:] == ["kN", "mW"]


@pytest.mark.parametrize("marker", [-99.9, -1, -888, 7777])
def test_a_value_that_fills_several_columns_of_the_same_rows_is_a_marker(site, marker):
    lost = (np.arange(ROWS) >= 20) & (np.arange(ROWS) < 30)
    site.load(csv(table(Turbine="A", Wind=np.where(lost, marker, WIND), Power=np.where(lost, marker, POWER))))
    assert site.values() == {"Wind": WIND[~lost].tolist(), "Power": POWER[~lost].tolist()}


def test_feathered_blades_and_a_power_at_its_limit_are_no_markers(site):
    pitch, capped = np.where(WIND > 10, -90, WIND / 10), np.minimum(POWER, 2000)
    frame = table(Turbine="A", PitchA=pitch, PitchB=np.where(WIND > 10, -90, pitch + 0.1), Power=capped)
    site.load(csv(frame.assign(Possible=np.minimum(POWER + 20, 2000))))
    assert site.frame().notna().all(axis=None)


def lengths(site):
    return [(each.ends_at - each.starts_at).total_seconds() / 60 for each in site.rows(StatusEvent)]


def test_of_two_later_times_the_end_is_the_one_that_agrees_with_the_duration(site):
    rows = [
        f"A,{at(start)},{at(start + 2)},{at(start + n)},{n},E{n},Pump" for start, n in ((0, 45), (100, 7))
    ]
    report = site.load("\n".join(["Turbine,Start,Kuitattu,Poistui,Kesto,Code,Message", *rows]))
    assert lengths(site) == [45, 7] and '"Poistui" agree' in report.files[0].checked[0]


def test_hours_beside_a_start_are_its_duration_but_operating_hours_are_not(site):
    rows = [
        f"A,{at(1000 * n + 7 * n * n)},Pumppu vuotaa {'abc'[n]},{hours}"
        for n, hours in enumerate((2.5, 0.5, 4))
    ]
    site.load("\n".join(["Turbine,Date,Message,Seisokki (h)", *rows]))
    assert lengths(site) == [150, 30, 240]
    other = site.other("south").load("\n".join(["Turbine,Date,Message,Operating hours", *rows]))
    assert "Operating hours" in other.files[0].skipped_columns


def test_a_list_of_stops_with_hours_holds_faults(site):
    rows = [
        f"2024-03-1{n};A;{text};{n + 1},5" for n, text in enumerate(["Pumppu rikki", "Laakeri kuuma"] * 2)
    ]
    site.load("\n".join(["Date;Turbine;Vika;Kesto_h", *rows]))
    assert lengths(site) == [90, 150, 210, 270] and {each.mode for each in site.rows(StatusCode)} == {"fault"}


def test_a_turbine_far_from_the_others_is_named(site):
    layout = "Turbine,Latitude,Longitude\nA,54.1,-3.2\nB,54.11,-3.21\nC,54.12,{}\n"
    assert site.load(layout.format(-3.22), dry_run=True).checked
    [warning] = site.load(layout.format(3.22)).warnings
    assert '"C"' in warning and "longitude seems to have the wrong sign" in warning


def test_rated_power_and_rotor_are_known_by_going_together(site):
    site.load("Turbine,Roottori,Teho,Käynnistys\nA,136,4200,3\nB,90,2000,4\n")
    assert [(each.rated_power_kw, each.rotor_diameter_m) for each in site.rows(Turbine)] == [
        (4200, 136),
        (2000, 90),
    ]


def test_a_loggers_rows_of_words_below_the_names_are_part_of_the_header(site):
    site.load(f"Time,Turbine,Wind,Air\nTS,,Tuuli,Lämpö\n,,Smp,Smp\n{at(0)},A,5.5,12\n{at(10)},A,6.5,13\n")
    assert site.values() == {"Wind": [5.5, 6.5], "Air": [12, 13]}


@pytest.mark.parametrize("minutes", [15, 30, 60, 1440])
def test_a_slow_row_counts_for_its_whole_interval(site, minutes):
    stamps = [at(minutes * row) for row in range(20)]
    site.load(csv(pd.DataFrame({"Time": stamps, "Turbine": "A", "Wind": WIND[:20], "Power": POWER[:20]})))
    update_account(site.database, site.turbine().farm_id)
    with site.open() as (session, farm):
        account = read_account(session, open_ledger(session, farm), DAY, DAY + pd.Timedelta(days=25))
    assert account.total.produced_mwh == pytest.approx(POWER[:20].sum() * minutes / 60 / 1000)


def test_gaps_in_ten_minute_rows_stay_empty():
    for missing in (0.1, 0.5, 0.9):
        rows = np.zeros(5000, ROW)
        rows["power"] = np.where(np.random.default_rng(0).random(5000) < missing, np.nan, 1)
        assert np.nansum(spread_slow_rows(rows, 0)["power"]) == np.nansum(rows["power"])


def test_a_historians_export_is_known_by_its_tags_under_any_header(site):
    tags = {
        f"WT0{n}.{name}": values + n
        for n in (1, 2)
        for name, values in (("Power", POWER), ("WindSpeed", WIND))
    }
    site.load(csv(*(table(Piste=tag, Arvo=values) for tag, values in tags.items())))
    assert site.values("WT02") == {"Power": (POWER + 2).tolist(), "WindSpeed": (WIND + 2).tolist()}


def test_hours_are_read_as_a_spreadsheet_writes_them_and_beside_an_empty_column_of_remarks(site):
    cells = ["1.5E+00", "#DIV/0!", "２", "0.25"]
    rows = [f"2024-03-1{n};A;Pumppu rikki {'abab'[n]};{hours};" for n, hours in enumerate(cells)]
    site.load("\n".join(["Date;Turbine;Vika;Kesto_h;Remarks", *rows]))
    events = site.rows(StatusEvent)
    assert [each.ends_at and (each.ends_at - each.starts_at).seconds for each in events] == [
        5400,
        None,
        7200,
        900,
    ]
    assert {each.code for each in events} == {"Pumppu rikki a", "Pumppu rikki b"}


def test_a_reactive_power_of_192_and_the_oils_quality_are_no_qualities_of_values(site):
    oil = {"Oil temperature": WIND + 50, "Oil quality": ["Good", "Bad"] * (ROWS // 2)}
    site.load(csv(table(Turbine="A", P=POWER, Q=162 + np.arange(ROWS), **oil)))
    assert site.frame().shape == (ROWS, 3) and site.frame().notna().all(axis=None)
