"""How long records are kept, for administrators."""

from typing import Annotated

from fastapi import APIRouter, Query, Request
from pydantic import BaseModel, ConfigDict, field_validator

from app.monitoring.upkeep import lifetimes
from app.monitoring.upkeep.lifetimes import Days, LifetimeOut
from app.monitoring.upkeep.tables import RecordKind
from app.web.dependencies import Reading, Writing
from app.web.guards.access import ADMIN_ONLY

router = APIRouter(tags=["operations"], dependencies=[ADMIN_ONLY])


class LifetimesIn(BaseModel):
    """In days. Null keeps a kind for ever, and a kind that is left out stays as it is."""

    model_config = ConfigDict(extra="forbid", json_schema_extra={"examples": [{"deliveries": 90}]})

    deliveries: int | None = None
    attachments: int | None = None
    audit_entries: int | None = None
    checkpoints: int | None = None
    models: int | None = None

    @field_validator("*", mode="before")
    @classmethod
    def _refuse_booleans(cls, value: object) -> object:
        if isinstance(value, bool):  # true would count as one day
            raise ValueError("give a number of days, or null")
        return value

    def days(self) -> Days:
        return {RecordKind(kind): days for kind, days in self.model_dump(exclude_unset=True).items()}


@router.get("/lifetimes")
def list_lifetimes(session: Reading, proposed: Annotated[LifetimesIn, Query()]) -> list[LifetimeOut]:
    """How long each kind of record is kept. Give a kind's days to see what that would delete, without saving it."""
    return lifetimes.list_lifetimes(session, proposed.days())


@router.patch("/lifetimes")
def set_lifetimes(request: Request, session: Writing, body: LifetimesIn) -> list[LifetimeOut]:
    """Set lifetimes. Within ten minutes, a worker deletes the records that are past them."""
    request.state.audit_detail = lifetimes.set_lifetimes(session, body.days())
    return lifetimes.list_lifetimes(session)
