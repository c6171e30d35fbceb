import pytest

from app.alerts.parts import located
from app.alerts.sentences import write_sentences
from app.analysis.detection.facts import CauseOut, Facts
from app.ingest.lexicon.traits import infer_traits
from app.vocabulary import AlertKind, Trend
from tests.alerts.samples import START


def facts(*sensors, deviation=9, kind=AlertKind.BEHAVIOUR, end=None, **figures):
    causes = [
        located(CauseOut(sensor=name, importance=1, deviation=deviation, unit=""), infer_traits(name))
        for name in sensors
    ]
    return Facts(kind, "", causes, Trend.STEADY, figures, START, end)


@pytest.mark.parametrize(
    ("told", "title"),
    [
        (facts("generator_rear_bearing_temperature"), "Generator rear bearing is running hot"),
        (facts("Gen_Bear2_Temp_Avg", end=START), "Generator bearing 2 ran hot"),
        (facts("HVTrafo_Phase3_Temp_Avg", deviation=-14), "Transformer phase 3 is running cooler than usual"),
        (
            facts("Gen_Phase1_Temp_Avg", "Gen_Bear_Temp_Avg", "Gen_SlipRing_Temp_Avg"),
            "Generator is running hot",
        ),
        (facts("Hyd_Oil_Temp_Avg", kind=AlertKind.OVERHEATING), "Hydraulic oil is overheating"),
        (facts("main_bearing_temperature"), "Main bearing is running hot"),
        (facts("coolant_pressure", deviation=-1), "Coolant pressure is unusually low"),
        (facts("Amb_WindSpeed_Avg", kind=AlertKind.SENSOR_DEFECT), "Wind speed sensor is faulty"),
        (facts("sensor_17_avg"), "A sensor's reading is unusually high"),
    ],
)
def test_a_title_names_the_part_and_no_tag(told, title):
    assert write_sentences(told, "UTC")["title"] == title


@pytest.mark.parametrize(
    ("figures", "verdict"),
    [
        ({"when_cold": 8.5, "at_low_load": 9}, "It looks like the sensor"),
        ({"when_cold": 1, "at_low_load": 9}, "It looks like the part"),
        ({"at_low_load": 2}, "It looks like the part"),
        ({"at_low_load": 9}, "It could be the part or its sensor"),
    ],
)
def test_the_checks_say_whether_it_is_the_part_or_its_sensor_and_fit_the_part(figures, verdict):
    first, second, *_ = write_sentences(facts("Gear_Bear_Temp_Avg", **figures), "UTC")["checks"]
    assert first.startswith(verdict)
    assert "oil sample" in second
