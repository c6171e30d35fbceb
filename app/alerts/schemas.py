"""An alert as the API, the command line and notifications give it."""

from datetime import datetime
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, Field

from app.alerts.tables import Alert
from app.analysis.detection.facts import CauseOut, Circumstance, EpisodeOut
from app.analysis.detection.findings import KindName
from app.analysis.registry import kinds
from app.vocabulary import AlertState, AlertStatus, ClosingReason, Severity, Trend


def _installed(name: str) -> str:
    if name not in (names := [kind.name for kind in kinds()]):
        raise ValueError(f"Choose one of: {', '.join(names)}")
    return name


InstalledKind = Annotated[KindName, AfterValidator(_installed)]


class AlertOut(BaseModel):
    id: int
    farm: str
    turbine: str
    kind: KindName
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
    chart_url: str = Field(default="", description="Of the series that prove it, as JSON.")
    title: str = Field(default="", description="The problem in plain words, without tag names.")
    sources: list[str] = Field(default=[], description="The detectors that found it.")
    group: str | None = Field(
        default=None, description="Shared by the alerts of one event on several turbines."
    )
    energy_lost_mwh: float | None = Field(
        default=None,
        description="What this problem has cost so far. Null if it causes no loss, or that cannot be told.",
    )
    money_lost: float | None = Field(
        default=None, description="That energy at the farm's price, if it has one."
    )
    currency: str = ""
    checks: list[str] = Field(default=[], description="What to look at first. General guidance.")
    detail: str = Field(default="", description='The variety within the kind, such as "stuck" or "ice".')
    figures: dict[str, float] = Field(default={}, description="What else was measured, by name.")
    circumstances: list[Circumstance] = Field(default=[], description="What came with the change.")
    episodes: list[EpisodeOut] = Field(
        default=[], description="Each time that it showed, if it has come and gone."
    )
    hindsight: bool = Field(
        default=False, description="It was found with later data in hand, so it is no early warning."
    )
    reason: str = Field(default="", description="Why it was withdrawn, or came back to the inbox.")
    snoozed_until: datetime | None = Field(
        default=None, description="It is put aside until then, unless it gets graver."
    )
    reference: str | None = Field(default=None, description="A user's text, such as a work order's number.")
    condition: str = Field(default="", description="For the kind `rule`. The rule's name is in `detail`.")

    def priced(self, price_per_mwh: float | None, currency: str) -> "AlertOut":
        if price_per_mwh is not None and self.energy_lost_mwh is not None:
            self.money_lost, self.currency = self.energy_lost_mwh * price_per_mwh, currency
        return self


_DERIVED = ("farm", "turbine", "url", "chart_url", "money_lost", "currency")
STORED_FIELDS = tuple(name for name in AlertOut.model_fields if name not in _DERIVED)


def describe_alert(alert: Alert, *, farm: str, turbine: str, base_url: str = "") -> AlertOut:
    stored = {name: getattr(alert, name) for name in STORED_FIELDS}
    return describe_stored(stored, farm=farm, turbine=turbine, base_url=base_url)


def describe_stored(stored: dict[str, Any], *, farm: str, turbine: str, base_url: str = "") -> AlertOut:
    base, path = base_url.rstrip("/"), f"alerts/{stored['id']}"
    links = {"url": f"{base}/{path}", "chart_url": f"{base}/api/v1/{path}/chart"}
    return AlertOut.model_validate(stored | {"farm": farm, "turbine": turbine} | links)
