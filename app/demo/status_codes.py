"""The simulated controller's status codes, and the ground truth for diagnosing its trips."""

from dataclasses import dataclass


@dataclass(frozen=True)
class StatusCode:
    code: str
    message: str
    category: str


@dataclass(frozen=True)
class Trip:
    """A fault that stops the turbine. Shortly before and all through it, `sensor` goes to about `level`.

    The log shows `warning`, the fault, `consequence` and the brake, in that order and within minutes.
    """

    status: StatusCode
    sensor: str
    level: float
    warning: StatusCode
    consequence: StatusCode


BRAKING = StatusCode("120", "Braking programme active", "Information")
WAITING_FOR_WIND = StatusCode("10", "Waiting for wind", "Ready")
HIGH_WIND = StatusCode("15", "Paused for high wind", "Ready")
SELF_TEST = StatusCode("40", "Battery self-test", "Information")
LUBRICATION = StatusCode("45", "Automatic lubrication", "Information")
MAINTENANCE = StatusCode("200", "Manual stop for service", "Maintenance")
CURTAILMENT = StatusCode("300", "Power curtailed by grid operator", "Curtailment")
GRID_LOSS = StatusCode("400", "Grid loss", "Grid outage")
SAFETY_CHAIN = StatusCode("7001", "Safety chain open", "Fault")
BACKUP_SUPPLY = StatusCode("410", "Running on backup supply", "Information")
_CONVERTER_OFF = StatusCode("130", "Converter disconnected", "Information")
_FEATHERING = StatusCode("140", "Blades feathering", "Information")

# Fires at random and neither stops the turbine nor moves a sensor: no honest classifier can recognise it.
RANDOM_FAULT = StatusCode("6900", "Condition monitor link fault", "Fault")

TRIPS = (
    Trip(
        StatusCode("2101", "Hydraulic pressure too low", "Fault"),
        "hydraulic_pressure",
        165.0,
        StatusCode("2100", "Hydraulic pump running long", "Warning"),
        _FEATHERING,
    ),
    Trip(
        StatusCode("3201", "Converter temperature too high", "Fault"),
        "converter_temperature",
        84.0,
        StatusCode("3200", "Converter temperature rising", "Warning"),
        _CONVERTER_OFF,
    ),
    Trip(
        StatusCode("4301", "Tower vibration too high", "Fault"),
        "tower_vibration",
        135.0,
        StatusCode("4300", "Tower vibration rising", "Warning"),
        _FEATHERING,
    ),
    Trip(
        StatusCode("5101", "Backup battery voltage too low", "Fault"),
        "backup_battery_voltage",
        25.0,
        StatusCode("5100", "Battery charger not responding", "Warning"),
        _CONVERTER_OFF,
    ),
)
