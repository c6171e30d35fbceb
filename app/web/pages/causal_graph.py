"""The page of a turbine's causal graphs."""

from typing import Annotated

from fastapi import APIRouter, Form, Query, Request, Response

from app.analysis.causal.graph import CausalGraph, CausalSettings
from app.insights.results import CausalResult
from app.insights.store import Scope, find_result
from app.insights.tables import InsightKind
from app.jobs.insight_requests import latest_job, request_causal_graphs
from app.web.charts.causal_graph import MAX_ARCS, causal_figure
from app.web.dependencies import Reading, Writing
from app.web.formats import parse_span
from app.web.forms.returning import Back, back_to
from app.web.guards.access import CurrentPrincipal
from app.web.pages.lookup import Id, find_turbine
from app.web.rendering import address, redirect, render

router = APIRouter(prefix="/turbines/{turbine_id}")


@router.get("/causal-graph")
def show_causal_graph(
    request: Request,
    turbine_id: Id,
    session: Reading,
    group: str = "",
    sensor: Annotated[list[str] | None, Query()] = None,
    min_strength: Annotated[float, Query(ge=0, le=1)] = 0,
) -> Response:
    """Normal operation or a fault `group`; all of it, or the neighbourhood of some sensors."""
    farm, turbine = find_turbine(session, turbine_id)
    scope, focus = Scope(farm, turbine), [name for name in sensor or [] if name]
    stored = find_result(session, scope, CausalResult)
    groups = {found.name: found for found in stored.result.fault_groups} if stored else {}
    chosen = groups.get(group)
    whole: CausalGraph | None = chosen.graph if chosen else stored.result if stored else None
    graph = whole.at_least(min_strength) if whole else None
    if graph and focus:
        graph = graph.around(focus)

    def link(name: str) -> str:
        return address(request.url.path, group=group, sensor=name, min_strength=min_strength or None)

    return render(
        request,
        "insights/causal_graph.html",
        farm=farm,
        turbine=turbine,
        stored=stored,
        job=latest_job(session, scope, InsightKind.CAUSAL),
        settings=stored.result.settings if stored else CausalSettings(),
        group=chosen,
        whole=whole,
        graph=graph,
        focus=focus,
        min_strength=min_strength,
        link=link,
        figure=causal_figure(graph, focus=focus, link=link) if graph else None,
        max_arcs=MAX_ARCS,
    )


@router.post("/causal-graph")
def compute_causal_graph(
    turbine_id: Id,
    session: Writing,
    principal: CurrentPrincipal,
    significance: Annotated[float, Form()] = CausalSettings.significance,
    max_causes: Annotated[int, Form()] = CausalSettings.max_causes,
    kernel_size: Annotated[int, Form()] = CausalSettings.kernel_size,
    layers: Annotated[int, Form()] = CausalSettings.layers,
    start: Annotated[str, Form()] = "",
    end: Annotated[str, Form()] = "",
    back: Back = "",
) -> Response:
    farm, turbine = find_turbine(session, turbine_id)
    since, until = parse_span(start, end, farm.timezone)
    request_causal_graphs(
        session,
        turbine,
        settings=CausalSettings(significance, max_causes, kernel_size, layers),
        start=since,
        end=until,
        requested_by=principal.name,
    )
    return redirect(back_to(f"/turbines/{turbine_id}/causal-graph", back))
