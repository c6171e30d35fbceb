"""The page of fault diagnosis, and what an alert's page shows of diagnosis and causal graphs."""

from typing import Annotated

from fastapi import APIRouter, Form, Request, Response

from app.analysis.diagnosis.report import MIN_EPISODES, MIN_F1, Balancing, DiagnosisSettings, ModelKind
from app.errors import RotorwatchError, about_field
from app.fleet.farms import get_turbine, list_turbines
from app.fleet.status_log.status_codes import list_codes
from app.insights.recognition import diagnose_alert, diagnose_row
from app.insights.results import DiagnosisResult
from app.insights.status_log import has_log, hidden_codes
from app.insights.store import Scope, find_result
from app.insights.tables import InsightKind
from app.jobs.insight_requests import latest_job, request_diagnosis
from app.web.dependencies import Reading, Writing
from app.web.formats import parse_local
from app.web.forms.returning import Back, back_to
from app.web.forms.sending import sent_by_script
from app.web.guards.access import CurrentPrincipal
from app.web.pages.lookup import Id, find_alert, find_farm
from app.web.problems import status_of
from app.web.rendering import redirect, render

router = APIRouter()


@router.get("/farms/{farm_id}/diagnosis")
def show_diagnosis(
    request: Request, farm_id: Id, session: Reading, code: str = "", turbine: str = "", at: str = ""
) -> Response:
    """Shows the fault `code`, or with `turbine` and `at` the diagnosis of that row."""
    farm = find_farm(session, farm_id)
    scope, hidden = Scope(farm), hidden_codes(session, farm)
    stored = find_result(session, scope, DiagnosisResult)
    row, moment, problem, status = None, None, "", 200
    try:
        if stored and turbine and (moment := parse_local(at, farm.timezone, "at")):
            with about_field("turbine"):
                chosen = get_turbine(session, farm, turbine)
            with about_field("at"):
                row = diagnose_row(session, farm, chosen, at=moment)
    except RotorwatchError as error:  # a stale link still gets a page to go on from
        if sent_by_script(request):
            raise
        problem, status = str(error), status_of(error)
    classes = stored.result.classes if stored else ()
    offered = {fault.code: fault for fault in classes if fault.reliable and fault.code not in hidden}
    wanted = row.code if row and row.code else code
    return render(
        request,
        "insights/diagnosis.html",
        status_code=status,
        farm=farm,
        stored=stored,
        job=latest_job(session, scope, InsightKind.DIAGNOSIS),
        has_log=has_log(session, scope),
        settings=stored.result.settings if stored else DiagnosisSettings(),
        codes=[known for known in list_codes(session, farm) if known.code not in hidden],
        offered=offered,
        fault=offered.get(wanted) or next(iter(offered.values()), None),
        turbines=[known.name for known in list_turbines(session, farm) if known.last_stamp],
        asked={"turbine": turbine, "at": moment},
        row=row,
        problem=problem,
        min_f1=MIN_F1,
        min_episodes=MIN_EPISODES,
    )


@router.post("/farms/{farm_id}/diagnosis")
def train_diagnosis(
    farm_id: Id,
    session: Writing,
    principal: CurrentPrincipal,
    code: Annotated[list[str] | None, Form()] = None,
    balancing: Annotated[Balancing, Form()] = DiagnosisSettings.balancing,
    lead_minutes: Annotated[int, Form()] = 0,
    model: Annotated[ModelKind, Form()] = DiagnosisSettings.model,
    back: Back = "",
) -> Response:
    settings = DiagnosisSettings(tuple(code or ()), balancing, lead_minutes, model)
    request_diagnosis(
        session, Scope(find_farm(session, farm_id)), settings=settings, requested_by=principal.name
    )
    return redirect(back_to(f"/farms/{farm_id}/diagnosis", back))


@router.get("/alerts/{alert_id}/diagnosis")
def show_alert_diagnosis(request: Request, alert_id: Id, session: Reading) -> Response:
    """A part of the alert's page, loaded after the rest."""
    farm, turbine, alert = find_alert(session, alert_id)
    found = diagnose_alert(session, farm, turbine, alert)
    return render(request, "insights/alert_diagnosis.html", farm=farm, turbine=turbine, found=found)
