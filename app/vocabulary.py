"""The words that every layer shares. Free of heavy imports, so that `--help` can use them."""

from dataclasses import dataclass
from datetime import timedelta
from enum import IntEnum, StrEnum

STEP = timedelta(minutes=10)
STEPS_PER_DAY = 144
WEATHER_NEIGHBOURS = 8  # the nearest turbines, with which one is compared


class SensorRole(StrEnum):
    """What a sensor means to the analysis. Most sensors are plain measurements."""

    MEASUREMENT = "measurement"
    POWER = "power"
    WIND_SPEED = "wind_speed"
    AMBIENT_TEMPERATURE = "ambient_temperature"
    PITCH = "pitch"
    DIRECTION = "direction"
    COUNTER = "counter"
    SETTING = "setting"
    STATUS = "status"


class Statistic(StrEnum):
    """How a sensor's value summarises its ten minutes."""

    AVERAGE = "average"
    MINIMUM = "minimum"
    MAXIMUM = "maximum"
    STANDARD_DEVIATION = "standard_deviation"
    OTHER = "other"
    COMPUTED = "computed"  # by a formula, from other sensors


class OperatingMode(StrEnum):
    PRODUCING = "producing"
    READY = "ready"
    CURTAILED = "curtailed"
    MAINTENANCE = "maintenance"
    FAULT = "fault"
    GRID_OUTAGE = "grid_outage"


STOPPING_MODES = (OperatingMode.FAULT, OperatingMode.MAINTENANCE, OperatingMode.GRID_OUTAGE)

# Modes in arrays. These numbers are stored, so they never change.
UNKNOWN_MODE = 0
MODE_NUMBERS = {mode: number for number, mode in enumerate(OperatingMode, start=1)}


class Assessment(IntEnum):
    """Whether a row was judged, and if not, why. These numbers are stored, so they never change."""

    NO_DATA = 0
    ASSESSED = 1
    STOPPED = 2
    STARTING = 3
    CURTAILED = 4
    UNFAMILIAR_WEATHER = 5
    REPEATED = 6
    NOT_LEARNED = 7  # the turbine produced, and had no autoencoder yet


class Trend(StrEnum):
    """Whether a deviation is getting larger."""

    RISING = "rising"
    STEADY = "steady"
    EASING = "easing"


class AlertKind(StrEnum):
    BEHAVIOUR = "behaviour"
    SENSOR_DEFECT = "sensor_defect"
    DATA_GAP = "data_gap"
    STANDSTILL = "standstill"
    DERATING = "derating"
    UNDERPERFORMANCE = "underperformance"
    MISALIGNMENT = "misalignment"
    OVERHEATING = "overheating"
    OUTLIER = "outlier"
    RULE = "rule"


class LossCategory(StrEnum):
    """Why energy was not produced."""

    FORCED_OUTAGE = "forced_outage"
    UNEXPLAINED = "unexplained"
    MAINTENANCE = "maintenance"
    CURTAILMENT = "curtailment"
    GRID = "grid"
    WEATHER = "weather"
    STANDBY = "standby"
    DERATING = "derating"
    UNDERPERFORMANCE = "underperformance"
    CORRECTIVE_ACTION = "corrective_action"
    SUSPENDED = "suspended"
    FORCE_MAJEURE = "force_majeure"
    ICING = "icing"


class ReportFormat(StrEnum):
    JSON = "json"
    HTML = "html"
    XLSX = "xlsx"


class Averaging(StrEnum):
    """The time over which signals are averaged."""

    HOUR = "hour"
    DAY = "day"


class KpiPeriod(StrEnum):
    DAY = "day"
    MONTH = "month"


class Severity(StrEnum):
    INFO = "info"
    WARNING = "warning"
    CRITICAL = "critical"


class AlertState(StrEnum):
    """What the data says."""

    FIRING = "firing"
    RESOLVED = "resolved"


class AlertStatus(StrEnum):
    """What people have done."""

    NEW = "new"
    ACKNOWLEDGED = "acknowledged"
    CLOSED = "closed"


class ClosingReason(StrEnum):
    CONFIRMED_FAULT = "confirmed_fault"
    SENSOR_DEFECT = "sensor_defect"
    FALSE_ALARM = "false_alarm"
    NEW_NORMAL = "new_normal"
    REPAIRED = "repaired"


class UserRole(StrEnum):
    """Each role may do all that the one before it may."""

    VIEWER = "viewer"
    ANALYST = "analyst"
    ADMIN = "admin"


class Ranking(StrEnum):
    """How alarm sequences are ordered."""

    COUNT = "count"
    LIFT = "lift"
    ENERGY = "energy"
    HOURS = "hours"


class Solver(StrEnum):
    """How an anomaly is explained."""

    SPARSE = "sparse"
    PUBLISHED = "published"
    RECONSTRUCTION = "reconstruction"


@dataclass(frozen=True)
class SensorTraits:
    """What is known about a sensor besides its values. An empty string means unknown."""

    unit: str = ""
    statistic: Statistic = Statistic.AVERAGE
    component: str = ""
    role: SensorRole = SensorRole.MEASUREMENT
    description: str = ""
