"""Alarm sequences, fault diagnosis and causal graphs for programs. POST starts a job; GET gives its result."""

from dataclasses import replace
from datetime import datetime
from typing import Annotated

from fastapi import APIRouter, Query
from pydantic import BaseModel, ConfigDict, Field

from app.analysis.causal.graph import CausalSettings
from app.analysis.diagnosis.report import Balancing, DiagnosisSettings, ModelKind
from app.fleet.farms import get_farm, get_turbine
from app.insights import status_log
from app.insights.recognition import diagnose_row
from app.insights.results import CausalResult, DiagnosisResult, RowDiagnosis, SequenceResult
from app.insights.sequences import rank_sequences, usual_ranking
from app.insights.store import Scope, find_scope, get_result
from app.jobs.insight_requests import request_causal_graphs, request_diagnosis, request_sequences
from app.times import as_utc, parse_time
from app.vocabulary import Ranking
from app.web.api.jobs import JobOut, describe_job
from app.web.dependencies import Reading, Writing
from app.web.guards.access import CurrentPrincipal

router = APIRouter(prefix="/farms/{farm}", tags=["insights"])

OwnResult = Annotated[str | None, Query(description="The result that was computed for this turbine alone.")]


class _Request(BaseModel):
    model_config = ConfigDict(extra="forbid")


class SequencesRequest(_Request):
    turbine: str | None = None
    window_minutes: float | None = Field(default=None, description="By default as last time, at first 12.")


class HiddenCodes(_Request):
    codes: list[str]


class DiagnosisRequest(_Request):
    turbine: str | None = None
    codes: list[str] = Field(default=[], description="By default the faults that cost most.")
    balancing: Balancing = DiagnosisSettings.balancing
    lead_minutes: int = Field(default=0, description="Predict faults that start within this time.")
    model: ModelKind = DiagnosisSettings.model


class CausalRequest(_Request):
    significance: float = Field(default=CausalSettings.significance, description="Higher gives more edges.")
    max_causes: int = CausalSettings.max_causes
    kernel_size: int = CausalSettings.kernel_size
    layers: int = CausalSettings.layers
    dilation: int = CausalSettings.dilation
    training_steps: int = CausalSettings.training_steps
    start: datetime | None = None
    end: datetime | None = Field(default=None, description="Exclusive.")
    fault_groups: bool = True


@router.get("/sequences")
def read_sequences(
    farm: str,
    session: Reading,
    turbine: OwnResult = None,
    rank_by: Annotated[
        Ranking | None, Query(description="By default energy, or count without signals.")
    ] = None,
    limit: Annotated[int | None, Query(ge=1, description="By default all.")] = None,
    routine: Annotated[bool, Query(description="Also messages that stop nothing.")] = False,
) -> SequenceResult:
    """The status log's recurring alarm sequences. With the costliest stoppages, as of the last count."""
    result = get_result(session, find_scope(session, farm, turbine), SequenceResult).result
    ranked = rank_sequences(shown := result.shown(routine=routine), rank_by or usual_ranking(shown))
    return replace(
        result, sequences=tuple(ranked[:limit]), with_routine=(), stoppages=result.stoppages[:limit]
    )


@router.post("/sequences", status_code=202)
def count_sequences(
    farm: str, session: Writing, principal: CurrentPrincipal, body: SequencesRequest | None = None
) -> JobOut:
    """Start a job that counts the status log's alarm sequences and stoppages."""
    wanted = body or SequencesRequest()
    scope = find_scope(session, farm, wanted.turbine)
    job = request_sequences(session, scope, window_minutes=wanted.window_minutes, requested_by=principal.name)
    return describe_job(session, job)


@router.get("/hidden-codes")
def read_hidden_codes(farm: str, session: Reading) -> HiddenCodes:
    """The status codes that are hidden as not being faults."""
    return HiddenCodes(codes=status_log.hidden_codes(session, get_farm(session, farm)))


@router.put("/hidden-codes")
def set_hidden_codes(
    farm: str, body: HiddenCodes, session: Writing, principal: CurrentPrincipal
) -> HiddenCodes:
    """Hides these codes, shows all others, and starts a new count of the farm's sequences."""
    found = get_farm(session, farm)
    status_log.hide_only(session, found, body.codes)
    request_sequences(session, Scope(found), requested_by=principal.name)
    return HiddenCodes(codes=status_log.hidden_codes(session, found))


@router.get("/diagnosis")
def read_diagnosis(farm: str, session: Reading, turbine: OwnResult = None) -> DiagnosisResult:
    """How well the trained classifier tells each fault code from the signals."""
    return get_result(session, find_scope(session, farm, turbine), DiagnosisResult).result


@router.post("/diagnosis", status_code=202)
def train_diagnosis(
    farm: str, session: Writing, principal: CurrentPrincipal, body: DiagnosisRequest | None = None
) -> JobOut:
    """Start a job that trains and evaluates a classifier of the status log's faults."""
    wanted = body or DiagnosisRequest()
    settings = DiagnosisSettings(tuple(wanted.codes), wanted.balancing, wanted.lead_minutes, wanted.model)
    scope = find_scope(session, farm, wanted.turbine)
    return describe_job(
        session, request_diagnosis(session, scope, settings=settings, requested_by=principal.name)
    )


@router.get("/turbines/{turbine}/diagnosis")
def explain_diagnosis(
    farm: str,
    turbine: str,
    at: Annotated[str, Query(description="ISO 8601; UTC unless it has an offset.")],
    session: Reading,
) -> RowDiagnosis:
    """Diagnoses the ten minutes that hold `at`, with LIME's and SHAP's reasons."""
    found = get_farm(session, farm)
    return diagnose_row(session, found, get_turbine(session, found, turbine), at=parse_time(at))


@router.get("/turbines/{turbine}/causal-graph")
def read_causal_graph(farm: str, turbine: str, session: Reading) -> CausalResult:
    """Which sensors seem to drive which, and with what delay, as last computed."""
    return get_result(session, find_scope(session, farm, turbine), CausalResult).result


@router.post("/turbines/{turbine}/causal-graph", status_code=202)
def compute_causal_graph(
    farm: str, turbine: str, session: Writing, principal: CurrentPrincipal, body: CausalRequest | None = None
) -> JobOut:
    """Start a job that works out the turbine's causal graph."""
    wanted = body or CausalRequest()
    start, end = (as_utc(moment) if moment else None for moment in (wanted.start, wanted.end))
    job = request_causal_graphs(
        session,
        get_turbine(session, get_farm(session, farm), turbine),
        settings=CausalSettings(**wanted.model_dump(exclude={"start", "end", "fault_groups"})),
        start=start,
        end=end,
        fault_groups=wanted.fault_groups,
        requested_by=principal.name,
    )
    return describe_job(session, job)
