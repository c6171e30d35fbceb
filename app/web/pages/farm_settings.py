"""A farm's settings: the farm itself, its turbines, sensors, status codes and imports."""

from typing import Annotated, Any
from zoneinfo import available_timezones

from fastapi import APIRouter, Form, Query, Request, Response

from app.errors import InvalidInputError
from app.fleet import configuration, sensors
from app.fleet.farms import (
    farm_sensors,
    get_farm,
    get_sensor,
    get_turbine,
    list_farms,
    list_turbines,
    name_key,
)
from app.fleet.status_log import status_codes
from app.fleet.tables import Farm
from app.imports import reverting
from app.imports.report import counted
from app.imports.watching import refused_files
from app.monitoring.upkeep import merging
from app.monitoring.upkeep.farm_settings import configure_farm
from app.web.dependencies import Reading, Writing
from app.web.guards.access import ADMIN_ONLY
from app.web.pages.fleet_forms import CHOICES, Fields, changed_fields, sensor_change
from app.web.pages.lookup import Id, find_farm, find_turbine
from app.web.receiving import NOT_IN_DEMO
from app.web.rendering import address, redirect, render

router = APIRouter()

ROWS_PER_PAGE = 100
Text = Annotated[str, Form()]
PageNumber = Annotated[int, Query(ge=1, le=10_000)]


@router.get("/farms/{farm_id}/settings")
def show_settings(request: Request, farm_id: Id, session: Reading) -> Response:
    farm = find_farm(session, farm_id)
    others = [other.name for other in list_farms(session) if other is not farm]
    return _page(request, "farm", farm, others=others, zones=sorted(available_timezones()))


@router.post("/farms/{farm_id}/settings")
def change_farm(
    farm_id: Id, session: Writing, name: Text, timezone: Text, live: Annotated[bool, Form()] = False
) -> Response:
    merging.rename_farm(session, farm := find_farm(session, farm_id), name)
    configure_farm(session, farm, timezone=timezone, live=live)
    return redirect(_path(farm), "Saved.")


@router.post("/farms/{farm_id}/settings/merge", dependencies=[ADMIN_ONLY])
def merge_farm(farm_id: Id, session: Writing, into: Text) -> Response:
    farm, target = find_farm(session, farm_id), get_farm(session, into)
    disagreements = merging.merge_farms(session, farm, into=target)
    return redirect(_path(target, "turbines"), merging.describe_merge(farm.name, target.name, disagreements))


@router.post("/farms/{farm_id}/settings/delete", dependencies=[ADMIN_ONLY])
def delete_farm(farm_id: Id, session: Writing, name: Text) -> Response:
    if name_key(name) != name_key((farm := find_farm(session, farm_id)).name):
        raise InvalidInputError(f'To delete the farm, type its name: "{farm.name}".')
    merging.delete_farm(session, farm)
    return redirect("/farms", f'Deleted farm "{farm.name}".')


@router.get("/farms/{farm_id}/settings/turbines")
def show_turbines(request: Request, farm_id: Id, session: Reading) -> Response:
    farm = find_farm(session, farm_id)
    return _page(request, "turbines", farm, turbines=list_turbines(session, farm))


@router.get("/turbines/{turbine_id}/settings")
def show_turbine(request: Request, turbine_id: Id, session: Reading) -> Response:
    farm, turbine = find_turbine(session, turbine_id)
    others = [other.name for other in list_turbines(session, farm) if other is not turbine]
    return _page(request, "turbine", farm, turbine=turbine, others=others)


@router.post("/turbines/{turbine_id}/settings")
def change_turbine(turbine_id: Id, session: Writing, fields: Fields) -> Response:
    farm, turbine = find_turbine(session, turbine_id)
    numbers = {field: _number(str(fields[field])) for field in configuration.LAYOUT_RANGES if field in fields}
    configuration.set_layout(session, farm, turbine, numbers)
    if (name := str(fields.get("name", turbine.name))) != turbine.name:
        merging.rename_turbine(session, farm, turbine, name)
    return redirect(_path(farm, "turbines"), f'Saved turbine "{turbine.name}".')


@router.post("/turbines/{turbine_id}/settings/merge", dependencies=[ADMIN_ONLY])
def merge_turbine(turbine_id: Id, session: Writing, into: Text) -> Response:
    farm, turbine = find_turbine(session, turbine_id)
    disagreements = merging.merge_turbines(
        session, farm, turbine, into=(target := get_turbine(session, farm, into))
    )
    return redirect(_path(farm, "turbines"), merging.describe_merge(turbine.name, target.name, disagreements))


@router.post("/turbines/{turbine_id}/settings/delete", dependencies=[ADMIN_ONLY])
def delete_turbine(turbine_id: Id, session: Writing) -> Response:
    farm, turbine = find_turbine(session, turbine_id)
    merging.delete_turbine(session, farm, turbine)
    return redirect(_path(farm, "turbines"), f'Deleted turbine "{turbine.name}".')


@router.get("/farms/{farm_id}/settings/sensors")
def show_sensors(
    request: Request, farm_id: Id, session: Reading, search: str = "", page: PageNumber = 1
) -> Response:
    farm = find_farm(session, farm_id)
    found = [
        sensor
        for sensor in farm_sensors(session, farm.id)
        if name_key(search)
        in name_key(f"{sensor.name} {sensor.description} {sensor.component} {sensor.role}")
    ]
    return _page(request, "sensors", farm, **_paged(found, search, page))


@router.post("/farms/{farm_id}/settings/sensors")
def correct_sensors(
    farm_id: Id, session: Writing, fields: Fields, search: str = "", page: PageNumber = 1
) -> Response:
    farm = find_farm(session, farm_id)
    changed = 0
    for sensor in farm_sensors(session, farm.id):
        if values := changed_fields(
            fields, sensor.name, sensor, ("unit", "statistic", "component", "role", "excluded")
        ):
            sensors.correct_sensor(session, farm, sensor, sensor_change(values))
            changed += 1
    if "reset" in fields:
        sensors.reset_sensor(session, farm, get_sensor(session, farm, str(fields["reset"])))
        changed = max(changed, 1)
    notice = f"Saved {counted(changed, 'sensor')}. Models follow when they are next trained."
    return redirect(
        address(_path(farm, "sensors"), search=search, page=page), notice if changed else "Nothing changed."
    )


@router.get("/farms/{farm_id}/settings/status-codes")
def show_codes(
    request: Request, farm_id: Id, session: Reading, search: str = "", page: PageNumber = 1
) -> Response:
    farm = find_farm(session, farm_id)
    found = [
        code
        for code in status_codes.list_codes(session, farm)
        if name_key(search) in name_key(f"{code.code} {code.message} {code.mode or status_codes.NOTICE}")
    ]
    return _page(request, "status_codes", farm, **_paged(found, search, page))


@router.post("/farms/{farm_id}/settings/status-codes")
def map_status_codes(
    farm_id: Id, session: Writing, fields: Fields, search: str = "", page: PageNumber = 1
) -> Response:
    farm = find_farm(session, farm_id)
    changed = 0
    for known in status_codes.list_codes(session, farm):
        chosen = fields.get(f"mode:{known.code}")
        if chosen is not None and (mode := status_codes.parse_mode(str(chosen))) != known.mode:
            status_codes.set_mode(session, farm, known.code, mode)
            changed += 1
    if "reset" in fields:
        status_codes.reset_mode(session, farm, str(fields["reset"]))
        changed = max(changed, 1)
    notice = (
        f"Saved {counted(changed, 'code')}. The turbines will be scored again."
        if changed
        else "Nothing changed."
    )
    return redirect(address(_path(farm, "status-codes"), search=search, page=page), notice)


@router.get("/farms/{farm_id}/settings/imports")
def show_imports(
    request: Request,
    farm_id: Id,
    session: Reading,
    before: Annotated[int | None, Query(ge=1, lt=2**31)] = None,
) -> Response:
    farm = find_farm(session, farm_id)
    found = reverting.list_imports(session, farm, before=before, limit=ROWS_PER_PAGE + 1)
    imports, older = found[:ROWS_PER_PAGE], len(found) > ROWS_PER_PAGE
    refused = refused_files(session, farm)[:20]
    return _page(
        request,
        "imports",
        farm,
        imports=imports,
        older=older,
        newest=before is None,
        refused=refused,
        turbines=[turbine.name for turbine in list_turbines(session, farm)],
    )


@router.get("/farms/{farm_id}/settings/imports/{import_id}")
def show_import(request: Request, farm_id: Id, import_id: Id, session: Reading) -> Response:
    record = reverting.get_import(session, farm := find_farm(session, farm_id), import_id)
    return _page(
        request, "import", farm, record=record, report=reverting.REPORT.validate_python(record.report)
    )


@router.post("/farms/{farm_id}/settings/imports/{import_id}/revert", dependencies=[NOT_IN_DEMO])
def revert_import(farm_id: Id, import_id: Id, session: Writing) -> Response:
    record = reverting.revert_import(session, farm := find_farm(session, farm_id), import_id=import_id)
    back = _path(farm, "imports") if farm in session else "/upload"
    return redirect(back, f"Reverted the import of {', '.join(record.files)}.")


def _page(request: Request, name: str, farm: Farm, **context: Any) -> Response:
    return render(request, f"fleet/settings/{name}.html", farm=farm, **CHOICES, **context)


def _path(farm: Farm, section: str = "") -> str:
    return f"/farms/{farm.id}/settings/{section}".rstrip("/")


def _paged(found: list[Any], search: str, page: int) -> dict[str, Any]:
    pages = max(-(-len(found) // ROWS_PER_PAGE), 1)
    page = min(page, pages)
    rows = found[(page - 1) * ROWS_PER_PAGE : page * ROWS_PER_PAGE]
    return {"rows": rows, "total": len(found), "search": search, "page": page, "pages": pages}


def _number(text: str) -> float | None:
    try:
        return float(text) if text.strip() else None
    except ValueError:
        raise InvalidInputError(f'"{text}" is not a number. Use a point as the decimal mark.') from None
