import numpy as np
import pytest

from app.ingest.lexicon.traits import find_description, infer_traits, primary_sensor
from app.vocabulary import SensorRole, SensorTraits


@pytest.mark.parametrize(
    ("name", "unit", "statistic", "component", "role"),
    [
        ("Gen_Bear2_Temp_Avg", "°C", "average", "Generator", "measurement"),
        ("HVTrafo_Phase1_Temp_Max", "°C", "maximum", "Transformer", "measurement"),
        ("Hyd_Oil_Temp_Avg", "°C", "average", "Hydraulics", "measurement"),
        ("Blds_PitchAngle_Std", "°", "standard_deviation", "Pitch", "pitch"),
        ("Grd_Prod_Pwr_Avg", "kW", "average", "Grid", "power"),
        ("Grd_Prod_PsblePwr_Avg", "kW", "average", "Grid", "measurement"),
        ("Prod_LatestAvg_TotActPwr", "Wh", "average", "Grid", "measurement"),
        ("Ot_avg", "°C", "average", "Ambient", "ambient_temperature"),
        ("Ya_min", "°", "minimum", "Yaw", "direction"),
        ("Gear oil temperature, StdDev (°C)", "°C", "standard_deviation", "Gearbox", "measurement"),
        ("Ambient temperature (converter) (°C)", "°C", "average", "Converter", "measurement"),
        ("Energy Export counter (kWh)", "kWh", "average", "Grid", "counter"),
        ("Turbine Power setpoint (kW)", "kW", "average", "Grid", "setting"),
        ("wtc_AcWindSp_mean", "m/s", "average", "Ambient", "wind_speed"),
        ("wtc_OpCode_endvalue", "", "other", "", "status"),
        ("WEC: ava. Power", "kW", "average", "Grid", "power"),
        ("Außentemperatur", "°C", "average", "Ambient", "ambient_temperature"),
        ("yaw_error", "°", "average", "Yaw", "measurement"),
        ("x17", "", "average", "", "measurement"),
    ],
)
def test_a_name_tells_what_a_sensor_is(name, unit, statistic, component, role):
    assert infer_traits(name) == SensorTraits(unit, statistic, component, role)


def test_a_description_explains_an_anonymous_sensor():
    descriptions = {"sensor_1": SensorTraits(description="Temperature oil in gearbox")}
    traits = infer_traits("sensor_1_avg", description=find_description("sensor_1_avg", descriptions))
    assert (traits.unit, traits.component) == ("°C", "Gearbox")
    assert find_description("sensor_12_avg", descriptions) is None


def test_values_tell_a_counter_and_the_scale_of_power():
    shares = np.random.default_rng(0).uniform(0, 1, 2000)
    assert infer_traits("x17", shares.cumsum()).role == "counter"
    assert infer_traits("Power", shares * 2e6).unit == "W"
    assert infer_traits("Power", shares).unit == "p.u."
    assert infer_traits("Power", np.append(shares * 2000, 1e9)).unit == "kW"


def test_the_primary_sensor_is_the_measured_average():
    names = ["Amb_WindSpeed_Est_Avg", "Amb_WindSpeed_Max", "Amb_WindSpeed_Avg"]
    traits = {name: infer_traits(name) for name in names}
    assert primary_sensor(traits, SensorRole.WIND_SPEED) == "Amb_WindSpeed_Avg"
    assert primary_sensor(traits, SensorRole.POWER) is None
