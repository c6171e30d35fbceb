import numpy as np
import pytest
from app.analysis.energy_loss import Production, energy_loss

from app.errors import NotEnoughDataError
from app.vocabulary import MODE_NUMBERS, OperatingMode


def production(wind, *, efficiency=1.0, celsius=15.0, mode=OperatingMode.PRODUCING):
    """At 15 °C and 10 m/s this turbine gives 1,000 kW."""
    wind = np.asarray(wind, float)
    power = efficiency * wind**3 * 288.15 / (273.15 + celsius)
    return Production(wind, power, np.full(len(wind), celsius), np.full(len(wind), MODE_NUMBERS[mode]))


REFERENCE = production(np.random.default_rng(0).uniform(3, 13, 5000))
TEN_HOURS = np.full(60, 10.0)


def test_a_tenth_less_power_for_ten_hours_at_a_megawatt_is_one_megawatt_hour():
    loss = energy_loss(REFERENCE, production(TEN_HOURS, efficiency=0.9))
    assert loss.while_running == pytest.approx(1000, rel=0.03)
    assert (loss.while_stopped, loss.hours_running) == (0, 10)
    assert loss.share > loss.usual_scatter


def test_thin_summer_air_is_not_a_loss():
    assert energy_loss(REFERENCE, production(TEN_HOURS, celsius=35.0)).share == pytest.approx(0, abs=0.005)


def test_a_fault_loses_all_that_the_wind_offered():
    loss = energy_loss(REFERENCE, production(TEN_HOURS, efficiency=0, mode=OperatingMode.FAULT))
    assert loss.while_stopped == pytest.approx(10_000, rel=0.01)


def test_curtailment_is_not_the_turbines_loss():
    window = production(TEN_HOURS)
    window.power[:30], window.modes[:30] = 200, MODE_NUMBERS[OperatingMode.CURTAILED]
    loss = energy_loss(REFERENCE, window)
    assert (loss.share, loss.hours_running) == (pytest.approx(0, abs=0.005), 5)


@pytest.mark.parametrize("reference", [production(TEN_HOURS), production(np.full(5000, 0.5))])
def test_a_reference_too_short_or_too_even_for_a_curve_is_refused(reference):
    with pytest.raises(NotEnoughDataError, match="power curve"):
        energy_loss(reference, production(TEN_HOURS))
