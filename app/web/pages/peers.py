"""A farm's turbines beside their peers."""

from typing import Annotated

from fastapi import APIRouter, Form, Request, Response

from app.database.farm_limit import current_limit
from app.errors import about_field
from app.fleet.farms import list_turbines
from app.jobs.peers import latest_comparison_job, request_comparison
from app.monitoring.peers.comparison import is_due, read_comparison
from app.monitoring.peers.groups import set_peer_group
from app.web.charts.peers import differences_figure, weekly_figure
from app.web.dependencies import Reading, Writing
from app.web.forms.staleness import Seen, require_unchanged
from app.web.guards.access import CurrentPrincipal
from app.web.pages.lookup import Id, find_farm
from app.web.rendering import redirect, render

router = APIRouter(prefix="/farms/{farm_id}/peers")


@router.get("")
def show_peers(
    request: Request, session: Reading, farm_id: Id, turbine: str = "", sensor: str = ""
) -> Response:
    """`turbine` and `sensor` choose the chart. Without a turbine, it shows the sensor's two builds."""
    farm = find_farm(session, farm_id)
    result, heatmap, chart = read_comparison(session, farm.id), None, None
    findings = result.findings if result else []
    shown = next((each for each in findings if (each.turbine, each.sensor) == (turbine, sensor)), None)
    shown = shown or (findings[0] if findings and not sensor else None)
    if result and result.quantities:
        heatmap = differences_figure(result.quantities, findings)
        name, own = (shown.sensor, shown.turbine) if shown else (sensor, "")
        drawn = (each for each in result.quantities if each.sensor == name and each.weekly)
        if quantity := next((each for each in drawn if not own or own in each.weekly), None):
            chart = quantity, weekly_figure(quantity, shown, farm.timezone)
    return render(
        request,
        "peers/peers.html",
        farm=farm,
        turbines=list_turbines(session, farm),
        result=result,
        shown=shown,
        may_group=current_limit() is None,
        heatmap=heatmap,
        chart=chart,
        job=latest_comparison_job(session, farm),
        outdated=result is not None and is_due(session, farm, at_once=not farm.live),
    )


@router.post("")
def compare_with_peers(session: Writing, principal: CurrentPrincipal, farm_id: Id) -> Response:
    request_comparison(session, find_farm(session, farm_id), requested_by=principal.name)
    return redirect(f"/farms/{farm_id}/peers")


@router.post("/groups")
def set_peer_groups(
    session: Writing,
    principal: CurrentPrincipal,
    farm_id: Id,
    group: Annotated[list[str] | None, Form()] = None,
    seen: Seen = "",
) -> Response:
    """`group` has one name for each turbine, in the order of their names."""
    turbines = list_turbines(session, farm := find_farm(session, farm_id))
    before = [[each.name for each in turbines], [each.peer_group for each in turbines]]
    require_unchanged(seen, before, "The turbines or their groups have changed.")
    for place, (turbine, name) in enumerate(zip(turbines, group or (), strict=False)):
        with about_field(f"group.{place}"):
            set_peer_group(turbine, name)
    if before[1] == [each.peer_group for each in turbines]:
        return redirect(f"/farms/{farm_id}/peers", "Nothing changed.")
    request_comparison(session, farm, requested_by=principal.name)
    return redirect(
        f"/farms/{farm_id}/peers", "The groups are saved, and the turbines are being compared again."
    )
