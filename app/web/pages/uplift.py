"""Did a repair or an upgrade change a turbine's yield?"""

from fastapi import APIRouter, Request, Response

from app.errors import NotEnoughDataError, RotorwatchError, about_field
from app.fleet.farms import get_turbine, list_turbines
from app.ledger.uplift import measure_uplift, signed_percent
from app.web.charts.uplift import uplift_figure
from app.web.dependencies import Reading
from app.web.formats import parse_local
from app.web.forms.sending import sent_by_script
from app.web.pages.lookup import Id, find_farm
from app.web.problems import status_of
from app.web.rendering import render

router = APIRouter(prefix="/farms/{farm_id}")


@router.get("/uplift")
def show_uplift(
    request: Request,
    session: Reading,
    farm_id: Id,
    turbine: str = "",
    at: str = "",
    start: str = "",
    end: str = "",
) -> Response:
    farm, uplift, lacking, error = find_farm(session, farm_id), None, None, None
    times = dict.fromkeys(("at", "start", "end"))
    try:
        for name, text in zip(times, (at, start, end), strict=True):
            times[name] = parse_local(text, farm.timezone, name)
        with about_field("turbine"):
            chosen = get_turbine(session, farm, turbine) if turbine else None
        turbine = chosen.name if chosen else ""
        if chosen and times["at"]:
            uplift = measure_uplift(session, chosen, times["at"], start=times["start"], end=times["end"])
    except NotEnoughDataError as reason:
        lacking = str(reason)
    except RotorwatchError as refusal:  # a stale link still gets a page to go on from
        if sent_by_script(request):
            raise
        error = refusal
    return render(
        request,
        "production/uplift.html",
        status_code=status_of(error) if error else 200,
        farm=farm,
        turbines=[each.name for each in list_turbines(session, farm) if each.last_stamp],
        chosen=turbine,
        times=times,
        uplift=uplift,
        figure=uplift and uplift_figure(uplift, farm.timezone),
        lacking=lacking,
        error=error,
        signed=signed_percent,
    )
