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
