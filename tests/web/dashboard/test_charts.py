import numpy as np

from app.fleet.store.exploring import Cloud
from app.fleet.tables import Sensor, Turbine
from app.monitoring.views.power_curves import CurveBin, PowerCurves
from app.web.charts.explorer import power_curve_figure


def test_a_power_curve_does_not_bridge_wind_speeds_that_never_occurred():
    turbine, wind, power = (
        Turbine(name="T01"),
        Sensor(name="wind", unit="m/s"),
        Sensor(name="power", unit="kW"),
    )
    stuck_anemometer = CurveBin(0.3, 1300, 0, 2000, 500)
    bins = [stuck_anemometer, CurveBin(3.0, 20, 10, 30, 50), CurveBin(3.5, 60, 40, 80, 50)]
    cloud = Cloud(turbine, np.arange(2), np.array([0.3, 3.0]), np.array([1300.0, 20.0]), rows=600)
    figure = power_curve_figure([PowerCurves(turbine, wind, power, cloud, bins, [], [])])
    np.testing.assert_array_equal(figure["data"][-1]["y"], [1300, np.nan, 20, 60])


def test_a_power_curve_in_kilometres_per_hour_is_one_line():
    turbine, wind, power = (
        Turbine(id=1, name="T01"),
        Sensor(name="wind", unit="km/h"),
        Sensor(name="power", unit="kW"),
    )
    in_use = [(18.0, 200.0), (19.8, 280.0), (21.6, 370.0)]  # bins of 0.5 m/s
    cloud = Cloud(turbine, np.arange(1), np.array([18.0]), np.array([200.0]), rows=1)
    figure = power_curve_figure([PowerCurves(turbine, wind, power, cloud, [], [], [], in_use)])
    (line,) = [each for each in figure["data"] if each["name"] == "Curve in use"]
    assert line["x"] == [18.0, 19.8, 21.6]
