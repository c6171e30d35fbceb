"""The forms in a farm's settings that mend stored data."""

from typing import Annotated

from fastapi import APIRouter, Form, Query, Request, Response

from app.errors import about_field
from app.fleet.farms import get_sensor, list_turbines, select_turbines
from app.fleet.sensor_breaks import farm_breaks
from app.imports import mending
from app.times import parse_time
from app.web.dependencies import Reading, Writing
from app.web.formats import parse_local
from app.web.guards.access import ADMIN_ONLY
from app.web.pages.lookup import Id, find_farm
from app.web.rendering import address, redirect, render

router = APIRouter(prefix="/farms/{farm_id}/settings")

Text = Annotated[str, Form()]
_SENSORS_AT_ONCE = 2000  # two weeks of each are read


@router.post("/delete-span", dependencies=[ADMIN_ONLY])
def delete_span(
    farm_id: Id, session: Writing, start: Text = "", end: Text = "", turbine: Text = ""
) -> Response:
    farm = find_farm(session, farm_id)
    with about_field("turbine"):
        turbines = select_turbines(session, farm, turbine or None)
    first, last = parse_local(start, farm.timezone, "start"), parse_local(end, farm.timezone, "end")
    deleted = mending.delete_span(session, farm, turbines, start=first, end=last)
    return redirect(f"/farms/{farm.id}/settings/imports", deleted.summary)


@router.get("/sensor-breaks")
def show_sensor_breaks(
    request: Request,
    farm_id: Id,
    session: Reading,
    checked: Annotated[int | None, Query(ge=0)] = None,
    broken: Annotated[list[int] | None, Query()] = None,
) -> Response:
    """A part of the sensors' page, loaded after the rest.

    With `checked`, it looks at only the next few turbines, and asks for itself again until the farm is through.
    The ids of those that were `broken` are handed on.
    """
    farm = find_farm(session, farm_id)
    turbines = list_turbines(session, farm)
    if checked is not None:
        some = max(_SENSORS_AT_ONCE // max([1, *(len(each.slots) for each in turbines)]), 1)
        batch, broken = turbines[checked : checked + some], broken or []
        if checked + some < len(turbines):
            names = {each.turbine for each in farm_breaks(session, farm, batch)}
            broken += [each.id for each in batch if each.name in names]
            following = address(request.url.path, checked=checked + some, broken=broken)
            progress = f"Looking for changes of unit or name: {checked + some} of {len(turbines)} turbines"
            return render(request, "fleet/settings/sensor_breaks_next.html", url=following, progress=progress)
        turbines = [each for each in turbines if each.id in broken or each in batch]
    breaks = farm_breaks(session, farm, turbines)
    return render(request, "fleet/settings/sensor_breaks.html", farm=farm, breaks=breaks)


@router.post("/convert-sensor", dependencies=[ADMIN_ONLY])
def convert_sensor(
    farm_id: Id,
    session: Writing,
    sensor: Text,
    unit: Text,
    since: Annotated[list[str], Form()],
    turbine: Annotated[list[str], Form()],
) -> Response:
    """Each turbine from its own time on."""
    farm, values = find_farm(session, farm_id), 0
    found = get_sensor(session, farm, sensor)
    for name, start in zip(turbine, since, strict=False):
        turbines = select_turbines(session, farm, name)
        values += mending.convert_sensor(
            session, farm, found, turbines, unit=unit, start=parse_time(start)
        ).values
    notice = (
        f"Converted {values:,} values of {found.name} to {found.unit}. Later ones are converted as they come."
    )
    return redirect(f"/farms/{farm.id}/settings/sensors", notice)


@router.post("/join-sensors", dependencies=[ADMIN_ONLY])
def join_sensors(farm_id: Id, session: Writing, sensor: Text, into: Text) -> Response:
    source = get_sensor(session, farm := find_farm(session, farm_id), sensor)
    joined = mending.join_sensors(session, farm, source, into=get_sensor(session, farm, into))
    return redirect(f"/farms/{farm.id}/settings/sensors", joined.summary)
