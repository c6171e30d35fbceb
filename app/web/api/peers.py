"""The comparison with peers for programs. POST starts a job; GET gives the result."""

from datetime import datetime

from fastapi import APIRouter
from pydantic import BaseModel, ConfigDict, Field

from app.analysis.peers.results import Comparison
from app.fleet.farms import get_farm, get_turbine
from app.jobs.peers import request_comparison
from app.monitoring.peers.comparison import compare_farm, is_due, read_comparison
from app.monitoring.peers.groups import set_peer_group
from app.times import as_utc
from app.web.api.jobs import JobOut, describe_job
from app.web.dependencies import Reading, Writing
from app.web.guards.access import CurrentPrincipal

router = APIRouter(prefix="/farms/{farm}", tags=["peers"])


class ComparisonOut(Comparison):
    outdated: bool = Field(
        description="The data, the groups or a setting have changed since it was worked out."
    )


class PeerGroup(BaseModel):
    model_config = ConfigDict(extra="forbid")

    peer_group: str = Field(
        description="Turbines with the same group are peers. Empty lets Rotorwatch choose."
    )


@router.get("/peers")
def read_peers(
    farm: str, session: Reading, start: datetime | None = None, end: datetime | None = None
) -> ComparisonOut:
    """The stored comparison. With a period, or if there is none yet, it is worked out now, which takes seconds."""
    found = get_farm(session, farm)
    if not (start or end) and (stored := read_comparison(session, found.id)):
        return ComparisonOut(**dict(stored), outdated=is_due(session, found))
    result = compare_farm(session, found, start and as_utc(start), end and as_utc(end))
    return ComparisonOut(**dict(result), outdated=False)


@router.post("/peers", status_code=202)
def start_comparison(farm: str, session: Writing, principal: CurrentPrincipal) -> JobOut:
    """Compare the farm's turbines with their peers, store the result, and raise its outliers."""
    return describe_job(
        session, request_comparison(session, get_farm(session, farm), requested_by=principal.name)
    )


@router.put("/turbines/{turbine}/peer-group")
def put_peer_group(farm: str, turbine: str, body: PeerGroup, session: Writing) -> PeerGroup:
    """Say which turbines are of one type, also across farms. It counts from the next comparison."""
    set_peer_group(found := get_turbine(session, get_farm(session, farm), turbine), body.peer_group)
    return PeerGroup(peer_group=found.peer_group)
