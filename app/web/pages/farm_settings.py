"""A farm's settings: the farm itself, its turbines, sensors, status codes and imports."""

from typing import Annotated, Any

from fastapi import APIRouter, Form, Query, Request, Response
from starlette.datastructures import FormData

from app.errors import InvalidInputError, about_field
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
from app.fleet.tables import Farm, Sensor, Turbine
from app.imports import reverting
from app.imports.consequences import describe_demotions, key_sensors
from app.imports.report import counted
from app.imports.watching import refused_files
from app.monitoring.upkeep import merging
from app.monitoring.upkeep.farm_settings import configure_farm
from app.vocabulary import UserRole
from app.web.dependencies import Reading, Writing
from app.web.forms.staleness import Seen, require_unchanged
from app.web.guards.access import ADMIN_ONLY, CurrentPrincipal
from app.web.pages.fleet_forms import (
    CHOICES,
    Fields,
    changed_fields,
    edited_cell,
    require_current_table,
    sensor_change,
)
from app.web.pages.lookup import Id, find_farm, find_turbine
from app.web.receiving import NOT_IN_DEMO
from app.web.rendering import address, redirect, render

router = APIRouter()

ROWS_PER_PAGE = 100
Text = Annotated[str, Form()]
PageNumber = Annotated[int, Query(ge=1, le=10_000)]


@router.post("/farms", dependencies=[NOT_IN_DEMO])
def add_farm(
    session: Writing, principal: CurrentPrincipal, name: Text = "", timezone: Text = "UTC"
) -> Response:
    with about_field("name"):
        farm = configuration.create_farm(session, name)
    configure_farm(session, farm, timezone=timezone)
    section = "sources" if principal.role is UserRole.ADMIN else ""
    return redirect(_path(farm, section), f'Added farm "{farm.name}".')


@router.get("/farms/{farm_id}/settings")
def show_settings(request: Request, farm_id: Id, session: Reading) -> Response:
    farm = find_farm(session, farm_id)
    others = [other.name for other in list_farms(session) if other is not farm]
    return _page(
        request, "farm", farm, others=others, zones=configuration.zone_choices(), shown=_of_farm(farm)
    )


@router.post("/farms/{farm_id}/settings")
def change_farm(
    farm_id: Id,
    session: Writing,
    name: Text,
    timezone: Text,
    live: Annotated[bool, Form()] = False,
    seen: Seen = "",
) -> Response:
    before = _of_farm(farm := find_farm(session, farm_id))
    now = (
        f'The farm is "{farm.name}", in the zone {farm.timezone}, and {"live" if farm.live else "not live"}.'
    )
    require_unchanged(seen, before, now)
    with about_field("name"):
        merging.rename_farm(session, farm, name)
    configure_farm(session, farm, timezone=timezone, live=live)
    return redirect(_path(farm), "Nothing changed." if _of_farm(farm) == before else "Saved.")


@router.post("/farms/{farm_id}/settings/merge", dependencies=[ADMIN_ONLY])
def merge_farm(farm_id: Id, session: Writing, into: Text, force: Annotated[bool, Form()] = False) -> Response:
    farm = find_farm(session, farm_id)
    with about_field("into"):
        target = get_farm(session, into)
        disagreements = merging.merge_farms(session, farm, into=target, force=force)
    return redirect(_path(target, "turbines"), merging.describe_merge(farm.name, target.name, disagreements))


@router.post("/farms/{farm_id}/settings/delete", dependencies=[ADMIN_ONLY])
def delete_farm(farm_id: Id, session: Writing, name: Text) -> Response:
    if name_key(name) != name_key((farm := find_farm(session, farm_id)).name):
        raise InvalidInputError(f'To delete the farm, type its name: "{farm.name}".', field="name")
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
    return _page(request, "turbine", farm, turbine=turbine, others=others, shown=_of_turbine(turbine))


@router.post("/turbines/{turbine_id}/settings")
def change_turbine(turbine_id: Id, session: Writing, fields: Fields) -> Response:
    farm, turbine = find_turbine(session, turbine_id)
    before = _of_turbine(turbine)
    require_unchanged(
        str(fields.get("seen", "")), before, f"Someone has changed the name or layout of {turbine.name}."
    )
    numbers = {field: _number(fields, field) for field in configuration.LAYOUT_RANGES if field in fields}
    # A number that was left as it stood is no edit, and still goes with the revert of its layout file.
    edited = {field: value for field, value in numbers.items() if value != getattr(turbine, field)}
    configuration.set_layout(session, farm, turbine, edited)
    if (name := str(fields.get("name", turbine.name))) != turbine.name:
        with about_field("name"):
            merging.rename_turbine(session, farm, turbine, name)
    notice = "Nothing changed." if _of_turbine(turbine) == before else f'Saved turbine "{turbine.name}".'
    if (turbine.latitude is None) != (turbine.longitude is None):
        notice += " It has no place on the map until it has both a latitude and a longitude."
    return redirect(_path(farm, "turbines"), notice)


@router.post("/turbines/{turbine_id}/settings/merge", dependencies=[ADMIN_ONLY])
def merge_turbine(
    turbine_id: Id, session: Writing, into: Text, force: Annotated[bool, Form()] = False
) -> Response:
    farm, turbine = find_turbine(session, turbine_id)
    with about_field("into"):
        target = get_turbine(session, farm, into)
        disagreements = merging.merge_turbines(session, farm, turbine, into=target, force=force)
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
    known = farm_sensors(session, farm.id)
    found = [
        sensor
        for sensor in known
        if name_key(search)
        in name_key(f"{sensor.name} {sensor.description} {sensor.component} {sensor.role}")
    ]
    return _page(request, "sensors", farm, corrections=_of_sensors(known), **_paged(found, search, page))


@router.post("/farms/{farm_id}/settings/sensors")
def correct_sensors(
    farm_id: Id, session: Writing, fields: Fields, search: str = "", page: PageNumber = 1
) -> Response:
    farm = find_farm(session, farm_id)
    known, changed = farm_sensors(session, farm.id), set()
    require_current_table(fields, _of_sensors(known))
    key_sensors_before = key_sensors(session, farm)
    for sensor in known:
        if values := changed_fields(
            fields, sensor.name, sensor, ("unit", "statistic", "component", "role", "excluded")
        ):
            sensors.correct_sensor(session, farm, sensor, sensor_change(values, sensor.name))
            changed.add(sensor)
    if "reset" in fields and (sensor := get_sensor(session, farm, str(fields["reset"]))).corrections:
        sensors.reset_sensor(session, farm, sensor)
        changed.add(sensor)
    notice = (
        f"Saved {counted(len(changed), 'sensor')}. "
        "Alerts and production follow a new unit or role shortly. The autoencoder follows when it is next trained."
    )
    notice = " ".join([notice, *describe_demotions(session, farm, key_sensors_before)])
    return redirect(
        address(_path(farm, "sensors"), search=search, page=page), notice if changed else "Nothing changed."
    )


@router.get("/farms/{farm_id}/settings/status-codes")
def show_codes(
    request: Request, farm_id: Id, session: Reading, search: str = "", page: PageNumber = 1
) -> Response:
    farm = find_farm(session, farm_id)
    codes = status_codes.list_codes(session, farm)
    found = [
        code
        for code in codes
        if name_key(search) in name_key(f"{code.code} {code.message} {code.mode or status_codes.NOTICE}")
    ]
    return _page(request, "status_codes", farm, corrections=_of_codes(codes), **_paged(found, search, page))


@router.post("/farms/{farm_id}/settings/status-codes")
def map_status_codes(
    farm_id: Id, session: Writing, fields: Fields, search: str = "", page: PageNumber = 1
) -> Response:
    farm = find_farm(session, farm_id)
    codes, changed = status_codes.list_codes(session, farm), set()
    require_current_table(fields, _of_codes(codes))
    for known in codes:
        if (text := edited_cell(fields, "mode", known.code, known.mode or status_codes.NOTICE)) is not None:
            with about_field(f"mode:{known.code}"):
                status_codes.set_mode(session, farm, known.code, status_codes.parse_mode(text))
            changed.add(known.code)
        if known.corrected and known.code == fields.get("reset"):
            status_codes.reset_mode(session, farm, known.code)
            changed.add(known.code)
    notice = (
        f"Saved {counted(len(changed), 'code')}. The turbines will be scored again."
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
        revert=reverting.describe_revert(session, farm)
        if imports and before is None and imports[0].revertible
        else None,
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
def revert_import(farm_id: Id, import_id: Id, session: Writing, seen: Seen = "") -> Response:
    revert = reverting.describe_revert(session, farm := find_farm(session, farm_id), import_id=import_id)
    require_unchanged(seen, revert.consequences, " ".join(["A revert now does this.", *revert.consequences]))
    reverting.revert_import(session, farm, import_id=import_id)
    notice = f"Reverted the import of {', '.join(revert.files)}."
    if farm in session:
        return redirect(_path(farm, "imports"), notice)
    return redirect("/upload", f'Farm "{farm.name}" is deleted, since it held nothing else. {notice}')


def _page(request: Request, name: str, farm: Farm, **context: Any) -> Response:
    return render(request, f"fleet/settings/{name}.html", farm=farm, **CHOICES, **context)


def _path(farm: Farm, section: str = "") -> str:
    return f"/farms/{farm.id}/settings/{section}".rstrip("/")


def _paged(found: list[Any], search: str, page: int) -> dict[str, Any]:
    pages = max(-(-len(found) // ROWS_PER_PAGE), 1)
    page = min(page, pages)
    rows = found[(page - 1) * ROWS_PER_PAGE : page * ROWS_PER_PAGE]
    return {"rows": rows, "total": len(found), "search": search, "page": page, "pages": pages}


def _of_farm(farm: Farm) -> list[object]:
    return [farm.name, farm.timezone, farm.live]


def _of_turbine(turbine: Turbine) -> list[object]:
    return [getattr(turbine, field) for field in ("name", *configuration.LAYOUT_RANGES)]


def _of_sensors(known: list[Sensor]) -> list[object]:
    return [
        (each.name, each.corrections, each.excluded) for each in known if each.corrections or each.excluded
    ]


def _of_codes(codes: list[status_codes.CodeOut]) -> list[object]:
    return [(each.code, each.mode) for each in sorted(codes, key=lambda each: each.code) if each.corrected]


def _number(fields: FormData, name: str) -> float | None:
    try:
        return float(text) if (text := str(fields[name])).strip() else None
    except ValueError:
        raise InvalidInputError(
            f'"{text}" is not a number. Use a point as the decimal mark.', field=name
        ) from None
