"""What a supervisor or load balancer asks."""

from fastapi import APIRouter, HTTPException
from pydantic import BaseModel

from app.database.connection import Database
from app.database.migration import known_revisions, stored_revision
from app.web.dependencies import CurrentDatabase
from app.web.guards.turns import Turns

router = APIRouter(tags=["operations"])

_CHECKS = Turns("readiness")  # in no lane, so that slow reads do not make the server seem down


class Health(BaseModel):
    status: str = "ok"


@router.head("/healthz", include_in_schema=False)
@router.get("/healthz")
async def check_health() -> Health:
    """The process answers."""
    return Health()


@router.head("/readyz", include_in_schema=False)
@router.get("/readyz")
async def check_readiness(database: CurrentDatabase) -> Health:
    """The database answers too, and has the schema of this version."""
    await _CHECKS.take(_require_schema, database)
    return Health()


def _require_schema(database: Database) -> None:
    with database.engine.connect() as connection:
        if stored_revision(connection) != known_revisions()[-1]:
            raise HTTPException(503, "The database has the schema of another version. Upgrade this server.")
