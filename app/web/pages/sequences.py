"""The page of stoppages and alarm sequences, where codes are also hidden."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import timedelta
from typing import Annotated

from fastapi import APIRouter, Form, Query, Request, Response

from app.analysis.sequences import CodeTotal, code_order
from app.fleet.farms import list_turbines
from app.fleet.tables import StatusCode
from app.ingest.messages import listed
from app.insights.results import SequenceResult
from app.insights.sequences import (
    DEFAULT_WINDOW_MINUTES,
    MAX_WINDOW_MINUTES,
    list_stoppages,
    rank_sequences,
    usual_ranking,
)
from app.insights.status_log import has_log, hidden_codes, hide_only, known_codes
from app.insights.store import Scope, find_result
from app.insights.tables import InsightKind
from app.jobs.insight_requests import latest_job, request_sequences
from app.vocabulary import Ranking
from app.web.charts.alarm_totals import Measure, totals_figure
from app.web.dependencies import Reading, Writing
from app.web.forms.returning import Back, back_to
from app.web.forms.staleness import Seen, require_unchanged
from app.web.guards.access import CurrentPrincipal
from app.web.pages.lookup import Id, find_farm
from app.web.rendering import redirect, render

router = APIRouter(prefix="/farms/{farm_id}")

PAGE_SIZE = 20
_STOPPAGES_A_PAGE = 10
_AROUND_A_STOPPAGE = timedelta(days=1)


@dataclass(frozen=True)
class CodeLine:
    known: StatusCode
    alarms: int
    downtime_hours: float


@router.get("/sequences")
def show_sequences(
    request: Request,
    farm_id: Id,
    session: Reading,
    rank_by: Ranking | None = None,
    page: Annotated[int, Query(ge=1)] = 1,
    measure: Measure = "alarms",
    turbine: str = "",
    routine: bool = False,
    first_alarm: str = "",
    stoppage_page: Annotated[int, Query(ge=1)] = 1,
) -> Response:
    """`page` counts the pages of sequences. `first_alarm` narrows the stoppages, and `turbine` the table of codes."""
    farm = find_farm(session, farm_id)
    scope, known = Scope(farm), known_codes(session, farm)
    stored = find_result(session, scope, SequenceResult)
    shown = stored.result.shown(routine=routine) if stored else ()
    ranked = rank_sequences(shown, rank_by := rank_by or usual_ranking(shown))
    totals = stored.result.totals if stored else ()
    hidden = {code for code, about in known.items() if about.hidden}
    left_out = hidden | {code for code, about in known.items() if about.is_routine and not routine}
    messages = {code: about.message for code, about in known.items()}
    turbines = sorted({total.turbine for total in totals})
    turbine = turbine if turbine in turbines else ""
    skipped = (stoppage_page - 1) * _STOPPAGES_A_PAGE
    stoppages, stoppage_count = (
        list_stoppages(
            session, scope, stored.result, first_alarm=first_alarm, offset=skipped, limit=_STOPPAGES_A_PAGE
        )
        if stored
        else ([], 0)
    )
    view = {
        "rank_by": rank_by.value,
        "measure": measure,
        "turbine": turbine,
        "routine": "true" * routine,
        "first_alarm": first_alarm,
        "page": page if page > 1 else "",
        "stoppage_page": stoppage_page if stoppage_page > 1 else "",
    }
    return render(
        request,
        "insights/sequences.html",
        farm=farm,
        stored=stored,
        outdated=stored and stored.outdated,
        job=latest_job(session, scope, InsightKind.SEQUENCES),
        has_log=has_log(session, scope),
        window=stored.result.window_minutes if stored else DEFAULT_WINDOW_MINUTES,
        max_window=MAX_WINDOW_MINUTES,
        view=view,
        stoppages=stoppages,
        stoppage_count=stoppage_count,
        stoppage_page=stoppage_page,
        skipped=skipped,
        margin=_AROUND_A_STOPPAGE,
        turbine_ids={each.name: each.id for each in list_turbines(session, farm)},
        hidden=sorted(hidden),
        page=page,
        sequences=ranked[(page - 1) * PAGE_SIZE : page * PAGE_SIZE],
        has_more=len(ranked) > page * PAGE_SIZE,
        messages=messages,
        turbines=turbines,
        codes=_code_lines(known, (total for total in totals if turbine in ("", total.turbine))),
        figure=totals_figure(
            [t for t in totals if t.code not in left_out], measure=measure, messages=messages
        ),
    )


@router.post("/sequences")
def count_sequences(
    farm_id: Id,
    window_minutes: Annotated[float, Form()],
    session: Writing,
    principal: CurrentPrincipal,
    back: Back = "",
) -> Response:
    scope = Scope(find_farm(session, farm_id))
    request_sequences(session, scope, window_minutes=window_minutes, requested_by=principal.name)
    return redirect(back_to(f"/farms/{farm_id}/sequences", back))


@router.post("/hidden-codes")
def hide_codes(
    farm_id: Id,
    session: Writing,
    principal: CurrentPrincipal,
    code: Annotated[list[str] | None, Form()] = None,
    seen: Seen = "",
    back: Back = "",
) -> Response:
    farm = find_farm(session, farm_id)
    hidden = hidden_codes(session, farm)
    require_unchanged(seen, hidden, f"Hidden now: {listed(hidden) or 'no code'}.")
    hide_only(session, farm, code or [])
    request_sequences(session, Scope(farm), requested_by=principal.name)
    return redirect(back_to(f"/farms/{farm_id}/sequences", back), notice="The hidden codes are saved.")


def _code_lines(known: dict[str, StatusCode], totals: Iterable[CodeTotal]) -> list[CodeLine]:
    alarms, hours = dict.fromkeys(known, 0), dict.fromkeys(known, 0.0)
    for total in totals:
        if total.code in known:
            alarms[total.code] += total.alarms
            hours[total.code] += total.downtime_hours
    ordered = sorted(known, key=lambda code: (-alarms[code], code_order(code)))
    return [CodeLine(known[code], alarms[code], hours[code]) for code in ordered]
