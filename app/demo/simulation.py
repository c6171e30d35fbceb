"""One simulated turbine, from the weather to the readings that its SCADA system would store."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from app.demo.assemblies import simulate_assemblies
from app.demo.machine import Conditions, simulate_machine
from app.demo.operation import simulate_operation
from app.demo.processes import lag, random_stream, wander
from app.demo.sensors import Sensor, all_sensors
from app.demo.site import positions, simulate_site, wake_deficit
from app.demo.spec import FarmSpec, Fault, FaultKind
from app.vocabulary import SensorRole

_SEIZED_ANEMOMETER_READING = 0.3  # the offset of its calibration line, in m/s
_NEVER_NEGATIVE_UNITS = ("m/s", "rpm", "A", "V", "Hz", "mm/s", "mm/s²")


@dataclass(frozen=True)
class SimulatedTurbine:
    """`signals` and `modes` (values of `OperatingMode`) share a gapless UTC index.

    `events` has the columns turbine, code, message, category, starts_at and ends_at; `logbook` has turbine,
    component, remarks and logged_at.
    """

    name: str
    signals: pd.DataFrame
    modes: pd.Series
    events: pd.DataFrame
    logbook: pd.DataFrame


def simulate_turbine(spec: FarmSpec, index: int) -> SimulatedTurbine:
    """Simulate turbine `index`, counted from 0, without simulating the others."""
    name, stamps = spec.turbine_names[index], spec.stamps
    faults = [fault for fault in spec.faults if fault.turbine == name]
    site = simulate_site(spec)
    random = random_stream(spec.seed, "machine", index)

    deficit = wake_deficit(positions(spec), index, site.wind_direction, site.wind_speed)
    wind_speed = site.wind_speed * (1 - deficit) * (1 + 0.035 * wander(random, spec.rows, 0.3))
    operation = simulate_operation(spec, index, site, wind_speed)
    conditions = Conditions(
        site=site,
        wind_speed=wind_speed,
        turbulence=(0.1 + 0.1 * deficit) * (1 + 0.07 * wander(random, spec.rows, 0.5)),
        modes=operation.modes,
        misalignment=_effect(faults, FaultKind.YAW_MISALIGNMENT, stamps),
        leak=-_effect(faults, FaultKind.COOLANT_LEAK, stamps),
        soiling=_effect(faults, FaultKind.DIRTY_BLADES, stamps),
    )
    values = simulate_machine(conditions, random)
    values |= simulate_assemblies(spec, index, values)
    for trip, share in operation.signatures.items():
        values[trip.sensor] = values[trip.sensor] + share * (trip.level - values[trip.sensor])
    for fault in faults:
        if fault.kind is FaultKind.BEARING_HEATING:
            values[fault.sensor] = values[fault.sensor] + _friction_heat(fault, conditions, stamps)

    noise = random_stream(spec.seed, "measurement", index)
    readings = {
        sensor.name: _measure(sensor, values[sensor.name], noise) for sensor in all_sensors(spec.sensors)
    }
    for fault in faults:
        _break_sensor(fault, readings[fault.sensor], stamps)
    modes = pd.Series(operation.modes, index=stamps, name="mode")
    return SimulatedTurbine(
        name, pd.DataFrame(readings, index=stamps), modes, operation.events, operation.logbook
    )


def _effect(faults: list[Fault], kind: FaultKind, stamps: pd.DatetimeIndex) -> np.ndarray:
    effects = (fault.size * fault.progress(stamps) for fault in faults if fault.kind is kind)
    return sum(effects, np.zeros(len(stamps)))


def _friction_heat(fault: Fault, conditions: Conditions, stamps: pd.DatetimeIndex) -> np.ndarray:
    """A worn bearing runs hot only while it turns."""
    return lag(fault.size * fault.progress(stamps) * conditions.running, 0.5)


def _measure(sensor: Sensor, truth: np.ndarray, random: np.random.Generator) -> np.ndarray:
    # What is switched off reads exactly zero, as it does in real exports.
    reading = truth + sensor.noise * random.standard_normal(len(truth)) * (truth != 0)
    if sensor.unit in _NEVER_NEGATIVE_UNITS:
        reading = np.maximum(reading, 0)
    if sensor.role is SensorRole.DIRECTION:
        reading = reading.round(sensor.decimals) % 360
    return reading.round(sensor.decimals) + 0.0  # adding zero turns -0.0 into 0.0


def _break_sensor(fault: Fault, reading: np.ndarray, stamps: pd.DatetimeIndex) -> None:
    first = min(stamps.searchsorted(fault.starts_at), len(stamps) - 1)
    if fault.kind is FaultKind.BROKEN_ANEMOMETER:
        reading[first:] = _SEIZED_ANEMOMETER_READING
    elif fault.kind is FaultKind.STUCK_SENSOR:
        reading[first:] = reading[first]
