"""The physics of a geared 2 MW turbine: the true value of each core sensor, before measurement."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from app.demo.processes import lag, soft_excess, switch, wander
from app.demo.site import Site
from app.demo.spec import RATED_POWER_KW, ROTOR_DIAMETER_M
from app.vocabulary import OperatingMode

RATED_ROTOR_RPM = 14.9
_GEAR_RATIO = 112.8
_POWER_COEFFICIENT = 0.44
_PUMP_SHIFT_ROWS = 66  # not a divisor of a day, so that a pump's shift says nothing about the hour


@dataclass(frozen=True)
class Conditions:
    """What acts on one turbine, per row. `leak` is the coolant pressure lost, in bar."""

    site: Site
    wind_speed: np.ndarray
    turbulence: np.ndarray
    modes: np.ndarray
    misalignment: np.ndarray
    leak: np.ndarray
    soiling: np.ndarray | float = 0.0  # the share of the rotor's power that is lost

    @property
    def running(self) -> np.ndarray:
        return (self.modes == OperatingMode.PRODUCING) | (self.modes == OperatingMode.CURTAILED)


def simulate_machine(conditions: Conditions, random: np.random.Generator) -> dict[str, np.ndarray]:
    values = _rotor(conditions, random)
    values |= _grid_connection(conditions, values["active_power"], random)
    values |= _temperatures(conditions, values, random)
    return values | _auxiliary_systems(conditions, values, random)


def _rotor(conditions: Conditions, random: np.random.Generator) -> dict[str, np.ndarray]:
    site, wind, running = conditions.site, conditions.wind_speed, conditions.running
    rows = len(wind)
    temperature = site.temperature + 0.25 * wander(random, rows, 2)
    wind_direction = site.wind_direction + 2 * wander(random, rows, 0.3)
    nacelle_direction = lag(wind_direction, 0.12) - conditions.misalignment
    yaw_error = wind_direction - nacelle_direction

    # The rotor sweeps far more air than the anemometer samples, so the two never quite agree.
    rotor_wind = (
        wind * (1 + 0.015 * wander(random, rows, 1)) * np.abs(np.cos(np.radians(yaw_error))) ** (2 / 3)
    )
    rotor_wind *= np.cbrt(1 - conditions.soiling)
    density = 1.225 * 288.15 / (273.15 + temperature)
    swept_area = np.pi * ROTOR_DIAMETER_M**2 / 4
    available = np.maximum(0.5e-3 * density * swept_area * _POWER_COEFFICIENT * rotor_wind**3 - 25, 5)
    limit = site.power_limit
    power = (available**-7 + limit**-7.0) ** (-1 / 7)
    surplus_wind = rotor_wind * np.maximum(1 - np.cbrt(power / available), 0)
    tracking_rpm = 1.6 * (rotor_wind - surplus_wind)
    rpm = 9.5 + soft_excess(tracking_rpm, 9.5, 0.4) - soft_excess(tracking_rpm, RATED_ROTOR_RPM, 0.3)

    idling = conditions.modes == OperatingMode.READY
    rotor_speed = np.where(running, rpm, np.where(idling, np.minimum(0.5 * wind, 2), 0))
    own_use = np.where(site.grid_outage, 0, -6 + wander(random, rows, 1).clip(-3, 3))
    return {
        "wind_speed": wind,
        "wind_direction": wind_direction,
        "ambient_temperature": temperature,
        "nacelle_direction": nacelle_direction,
        "yaw_error": yaw_error,
        "active_power": np.where(running, power, own_use),
        "power_setpoint": limit,
        "rotor_speed": rotor_speed,
        "generator_speed": _GEAR_RATIO * rotor_speed,
        "pitch_angle": np.where(running, 4.2 * surplus_wind**0.72 - 1, np.where(idling & (wind < 9), 24, 88)),
    }


def _grid_connection(
    conditions: Conditions, power: np.ndarray, random: np.random.Generator
) -> dict[str, np.ndarray]:
    site = conditions.site
    voltage = site.grid_voltage + 5 * power / RATED_POWER_KW
    reactive = conditions.running * (-0.06 * power - 7 * (voltage - 690))
    current = 1000 * np.hypot(power, reactive) / (np.sqrt(3) * voltage)
    return {
        "reactive_power": reactive,
        "energy_counter": random.uniform(2e7, 3e7) + np.cumsum(np.maximum(power, 0)) / 6,
        "grid_frequency": np.where(site.grid_outage, 0, site.grid_frequency),
        "grid_voltage": np.where(site.grid_outage, 0, voltage),
        **{f"grid_current_l{phase}": current * random.normal(1, 0.008) for phase in (1, 2, 3)},
    }


def _temperatures(
    conditions: Conditions, values: Mapping[str, np.ndarray], random: np.random.Generator
) -> dict[str, np.ndarray]:
    ambient = values["ambient_temperature"]
    load = np.maximum(values["active_power"], 0) / RATED_POWER_KW
    speed = values["rotor_speed"] / RATED_ROTOR_RPM
    copper_loss = 0.45 * load + 0.55 * load**2

    def settle(surroundings: np.ndarray, heating: np.ndarray, hours: float) -> np.ndarray:
        """No two turbines are built alike, and draughts that no sensor sees move every part a little."""
        target = surroundings + random.normal(0, 0.7) + random.normal(1, 0.04) * heating
        return lag(target, hours) + 0.3 * wander(random, len(load), 2.5)

    nacelle = settle(0.85 * ambient + 8, 3 * speed + 6 * load, 1.2)
    # A thermostatic valve sends the oil through the cooler once it is warm.
    uncooled_oil = 0.5 * nacelle + 20 + 17 * speed + 20 * load
    oil = settle(uncooled_oil, -0.6 * soft_excess(uncooled_oil, 52, 3), 1.0)
    # The fan has a second stage with a thermostat of its own.
    uncooled_coolant = lag(0.7 * ambient + 17 + 4 * speed + 17 * load, 0.4)
    second_stage = lag(switch(uncooled_coolant > 40, uncooled_coolant < 37).astype(float), 0.15)
    coolant = settle(uncooled_coolant, (1.5 * conditions.leak * load) - 2 * second_stage, 0.2)
    winding = settle(0.5 * (coolant + nacelle), 14 * speed + 52 * copper_loss, 0.7)
    return {
        "nacelle_temperature": nacelle,
        "hub_temperature": settle(0.9 * ambient + 8, 2 * speed + 2 * load, 2.0),
        "main_bearing_temperature": settle(0.4 * ambient + 0.4 * nacelle + 8, 11 * speed + 4 * load, 2.5),
        "gearbox_oil_temperature": oil,
        "gearbox_bearing_temperature": settle(oil, 5 * speed**2 + 7 * load, 0.3),
        "generator_front_bearing_temperature": settle(0.75 * nacelle + 0.2 * winding, 17 * speed**2, 0.9),
        "generator_rear_bearing_temperature": settle(0.7 * nacelle + 0.25 * winding, 13 * speed**2, 1.0),
        **{
            f"generator_winding_{phase}_temperature": settle(winding, 1.5 * load, 0.05) for phase in (1, 2, 3)
        },
        "coolant_temperature": coolant,
        "cooling_fan_speed": conditions.running * (700 + 250 * load + 450 * second_stage),
        "converter_temperature": settle(coolant, 3 * speed + 13 * load, 0.15),
        "transformer_temperature": settle(0.8 * ambient + 28, 46 * copper_loss, 2.0),
        "hydraulic_oil_temperature": settle(0.6 * nacelle + 17, 4 * speed + 3 * load, 1.5),
        # A heater holds the cabinet at 24 °C in the cold.
        "control_cabinet_temperature": settle(24 + 0.8 * soft_excess(nacelle, 16, 2), 2 * load, 0.8),
    }


def _auxiliary_systems(
    conditions: Conditions, values: Mapping[str, np.ndarray], random: np.random.Generator
) -> dict[str, np.ndarray]:
    rows = len(conditions.modes)
    speed = values["rotor_speed"] / RATED_ROTOR_RPM
    load = np.maximum(values["active_power"], 0) / RATED_POWER_KW
    coolant = values["coolant_temperature"]
    pump_current = ~conditions.site.grid_outage * (5.6 + 1.4 * load - 0.01 * coolant - 0.12 * conditions.leak)
    pump_a_on_duty = (np.arange(rows) + random.integers(2 * _PUMP_SHIFT_ROWS)) // _PUMP_SHIFT_ROWS % 2 == 0
    buffeting = conditions.wind_speed * conditions.turbulence * (0.3 + 0.7 * speed)
    return {
        "gearbox_oil_pressure": 1.2 + 2.2 * speed - 0.02 * (values["gearbox_oil_temperature"] - 50),
        "coolant_pressure": 1.7
        + 0.016 * coolant
        + 0.15 * load
        + 0.01 * wander(random, rows, 3)
        - conditions.leak,
        "coolant_pump_a_current": pump_current * pump_a_on_duty,
        "coolant_pump_b_current": pump_current * ~pump_a_on_duty,
        "hydraulic_pressure": 202 - 7 * load + 0.25 * (values["hydraulic_oil_temperature"] - 35),
        "backup_battery_voltage": 27.3 - 0.04 * (values["control_cabinet_temperature"] - 25),
        "tower_vibration": 8 + 26 * buffeting,
    }
