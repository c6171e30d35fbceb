"""A farm's own rules, for programs."""

from typing import Annotated

from fastapi import APIRouter, Query
from pydantic import BaseModel, ConfigDict, Field

from app.alerts.rules import definitions
from app.alerts.rules.definitions import RuleOut, RuleSettings
from app.alerts.rules.preview import Preview, preview_rule
from app.fleet.farms import get_farm
from app.vocabulary import Severity
from app.web.dependencies import Reading, Writing

router = APIRouter(prefix="/farms/{farm}", tags=["rules"])


class RuleIn(BaseModel):
    model_config = ConfigDict(extra="forbid")

    name: str = Field(description="The title of its alerts.")
    when: str = Field(description="A condition on sensors.")
    minutes: int = Field(10, description="For how long it must hold without a break.")
    severity: Severity = Severity.WARNING
    turbine: str | None = Field(None, description="Null for all turbines of the farm.")

    @property
    def settings(self) -> RuleSettings:
        return RuleSettings(self.when, self.minutes, self.severity, self.turbine)


@router.get("/rules")
def list_rules(farm: str, session: Reading) -> list[RuleOut]:
    """The farm's rules, by name."""
    rules = definitions.list_rules(session, get_farm(session, farm).id)
    return [definitions.describe_rule(session, rule) for rule in rules]


@router.post("/rules", status_code=201)
def add_rule(farm: str, body: RuleIn, session: Writing) -> RuleOut:
    """Add a rule. A worker applies it to the stored rows and to new ones. Its alerts are of the kind `rule`."""
    rule = definitions.add_rule(session, get_farm(session, farm), body.name, body.settings)
    return definitions.describe_rule(session, rule)


@router.put("/rules/{rule:path}")
def change_rule(farm: str, rule: str, body: RuleIn, session: Writing) -> RuleOut:
    """Replace a rule. Alerts that the new one gives too keep their ids and notes, and the others are withdrawn."""
    found = definitions.get_rule(session, owner := get_farm(session, farm), rule)
    definitions.change_rule(session, owner, found, body.name, body.settings)
    return definitions.describe_rule(session, found)


@router.delete("/rules/{rule:path}", status_code=204)
def remove_rule(farm: str, rule: str, session: Writing) -> None:
    """Remove a rule, and withdraw its alerts."""
    owner = get_farm(session, farm)
    definitions.remove_rule(session, owner, definitions.get_rule(session, owner, rule))


@router.get("/rule-preview")
def try_rule(
    farm: str,
    session: Reading,
    when: Annotated[str, Query(description="A condition on sensors.")],
    minutes: int = 10,
    turbine: str | None = None,
) -> Preview:
    """When a rule would have fired. Nothing is stored."""
    return preview_rule(session, get_farm(session, farm), RuleSettings(when, minutes, turbine=turbine))
