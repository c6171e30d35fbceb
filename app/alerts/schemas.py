"""An alert as the API, the command line and notifications give it."""

from datetime import datetime
from typing import Any, Literal

from pydantic import BaseModel, Field

from app.alerts.tables import Alert
from app.vocabulary import AlertKind, AlertState, AlertStatus, ClosingReason, Severity, Trend


class CauseOut(BaseModel):
    sensor: str
    importance: float = Field(description="This cause's share of the bias. An explanation's shares sum to 1.")
    deviation: float = Field(description="Measured minus expected, in the sensor's unit.")
    unit: str
    component: str = ""
    part: str = Field(default="", description="Where it measures, in plain words.")
    interval: tuple[float, float] | None = Field(default=None, description="95 % interval of the deviation.")
    explained: float | None = Field(
        default=None, description="The share of the anomaly that this cause accounts for."
    )
    alternatives: list[str] = Field(
        default=[], description="Sensors that would explain the data about as well."
    )


class Circumstance(BaseModel):
    """Something that came with the change."""

    kind: Literal["status_event", "setting", "logbook"]
    at: datetime
    text: str


class AlertOut(BaseModel):
    id: int
    farm: str
    turbine: str
    kind: AlertKind
    severity: Severity
    state: AlertState = Field(description="What the data says.")
    status: AlertStatus = Field(description="What people have done.")
    starts_at: datetime
    ends_at: datetime | None
    raised_at: datetime = Field(description="The data time at which the alert could first be known.")
    updated_at: datetime
    summary: str
    causes: list[CauseOut]
    component: str
    trend: Trend
    farm_wide: bool = Field(description="The same change began on several turbines at once.")
    withdrawn: bool = Field(description="Rescoring no longer finds it, or its turbine has been deleted.")
    second_opinion: dict[str, Any] = Field(description="What the sensor models make of it.")
    closing_reason: ClosingReason | None
    assignee: str | None
    url: str
    title: str = Field(default="", description="The problem in plain words, without tag names.")
    sources: list[str] = Field(default=[], description="The detectors that found it.")
    group: str | None = Field(
        default=None, description="Shared by the alerts of one event on several turbines."
    )
    energy_lost_mwh: float | None = Field(default=None, description="So far. Null where it cannot be told.")
    money_lost: float | None = Field(
        default=None, description="That energy at the farm's price, if it has one."
    )
    currency: str = ""
    checks: list[str] = Field(default=[], description="What to look at first. General guidance.")
    detail: str = Field(default="", description='The variety within the kind, such as "stuck" or "ice".')
    figures: dict[str, float] = Field(default={}, description="What else was measured, by name.")
    circumstances: list[Circumstance] = Field(default=[], description="What came with the change.")

    def priced(self, price_per_mwh: float | None, currency: str) -> "AlertOut":
        if price_per_mwh is not None and self.energy_lost_mwh is not None:
            self.money_lost, self.currency = self.energy_lost_mwh * price_per_mwh, currency
        return self


STORED_FIELDS = tuple(
    name for name in AlertOut.model_fields if name not in ("farm", "turbine", "url", "money_lost", "currency")
)


def describe_alert(alert: Alert, *, farm: str, turbine: str, base_url: str = "") -> AlertOut:
    stored = {name: getattr(alert, name) for name in STORED_FIELDS}
    return describe_stored(stored, farm=farm, turbine=turbine, base_url=base_url)


def describe_stored(stored: dict[str, Any], *, farm: str, turbine: str, base_url: str = "") -> AlertOut:
    url = f"{base_url.rstrip('/')}/alerts/{stored['id']}"
    return AlertOut.model_validate(stored | {"farm": farm, "turbine": turbine, "url": url})
