"""A turbine's sensor models: what they flag, how they diverge, and how each one reads."""

from collections.abc import Iterator
from typing import Annotated

from fastapi import APIRouter, Depends, Form, Query, Request, Response

from app.errors import NotEnoughDataError, NotFoundError
from app.monitoring.sensor_models import virtual_sensors
from app.monitoring.sensor_models.catalogue import open_catalogue, set_discarded
from app.monitoring.sensor_models.opinion import LENIENCE, update_second_opinions
from app.monitoring.sensor_models.review import find_flags, review_range
from app.web.charts.figures import figure_response
from app.web.charts.sensor_models import divergence_heatmap, heatmap_height, measured_and_predicted
from app.web.dependencies import CurrentDatabase, Reading, Writing
from app.web.formats import parse_span
from app.web.forms.returning import Back, back_to
from app.web.pages.lookup import Id, find_turbine
from app.web.rendering import address, redirect, render

router = APIRouter(prefix="/turbines/{turbine_id}/sensor-models")
Text = Annotated[str, Form()]
_HEAT_COLUMNS = 240
_HEAT_CELLS = 140_000  # at 4 bytes each, in base 64, under 1 MB with the rows' names


def _home(turbine_id: int) -> str:
    return f"/turbines/{turbine_id}/sensor-models"


@router.get("")
def show_sensor_models(
    request: Request, session: Reading, turbine_id: Id, start: str = "", end: str = ""
) -> Response:
    farm, turbine = find_turbine(session, turbine_id)
    try:
        catalogue = open_catalogue(session, turbine)
    except NotEnoughDataError as error:
        return render(request, "sensor_models/none.html", farm=farm, turbine=turbine, reason=str(error))
    review = review_range(session, catalogue, *parse_span(start, end, farm.timezone))
    flags = find_flags(session, review)
    return render(
        request,
        "sensor_models/overview.html",
        farm=farm,
        turbine=turbine,
        home=_home(turbine_id),
        review=review,
        flags=flags,
        heatmap_height=heatmap_height(len(catalogue.in_use)),
        virtual_sensors=virtual_sensors.list_virtual_sensors(session, farm.id),
        sensor_names=[name for name, sensor in catalogue.sensors.items() if sensor.slot in turbine.slots],
    )


@router.get("/charts/divergence")
def draw_divergence(
    session: Reading,
    turbine_id: Id,
    start: str = "",
    end: str = "",
    flagged: Annotated[list[str] | None, Query()] = None,
) -> Response:
    """The rows of the `flagged` sensors are labelled first."""
    farm, turbine = find_turbine(session, turbine_id)
    catalogue, zone = open_catalogue(session, turbine), farm.timezone
    review = review_range(session, catalogue, *parse_span(start, end, zone))
    heat = review.heat(max_columns=min(_HEAT_CELLS // max(len(catalogue.in_use), 1), _HEAT_COLUMNS))
    return figure_response(divergence_heatmap(heat, zone, flagged=set(flagged or ())))


@router.get("/table")
def show_model_table(
    request: Request, session: Reading, turbine_id: Id, start: str = "", end: str = ""
) -> Response:
    """A part of the overview, loaded after the rest. Its links lead to the same range."""
    farm, turbine = find_turbine(session, turbine_id)
    catalogue = open_catalogue(session, turbine)
    by_target: dict[str, list[tuple[str, float, bool]]] = {sensor: [] for sensor in catalogue.learned.sensors}
    for (target, lead), r2 in zip(catalogue.learned.keys, catalogue.learned.r2.tolist(), strict=True):
        by_target[target].append((lead, r2, (target, lead) in catalogue.discarded))
    return render(
        request,
        "sensor_models/table.html",
        farm=farm,
        turbine=turbine,
        by_target=by_target,
        start=start,
        end=end,
    )


@router.get("/sensor")
def show_sensor(
    request: Request,
    session: Reading,
    turbine_id: Id,
    name: str,
    start: str = "",
    end: str = "",
    opinion: bool = False,
) -> Response:
    farm, turbine = find_turbine(session, turbine_id)
    catalogue = open_catalogue(session, turbine)
    sensor, in_use = catalogue.modelled_as(name), catalogue.in_use
    if sensor not in in_use.sensors:
        raise NotFoundError(f'The sensor models of {turbine.name} do not use a sensor "{name}".')
    review = review_range(session, catalogue, *parse_span(start, end, farm.timezone))
    users = in_use.members[:, in_use.sensors.index(sensor)]
    return render(
        request,
        "sensor_models/sensor.html",
        farm=farm,
        turbine=turbine,
        home=_home(turbine_id),
        sensor=sensor,
        review=review,
        suspects=review.suspects(lenience=LENIENCE if opinion else 1),
        opinion=opinion,
        spells=[spell for spell in review.spells() if spell.latest.sensor == sensor],
        chart=measured_and_predicted(review, sensor, farm.timezone),
        models=catalogue.describe(target=sensor, include_discarded=True),
        predicts=sorted(
            {target for (target, _), uses in zip(in_use.keys, users, strict=True) if uses} - {sensor}
        ),
    )


def _then_renew_opinions(database: CurrentDatabase, turbine_id: Id) -> Iterator[None]:
    """Runs on after the route's own transaction, since an opinion is too slow for the write lock."""
    yield
    update_second_opinions(database, turbine_id, renew=True)


@router.post("/discard", dependencies=[Depends(_then_renew_opinions, scope="function")])
def discard_sensor_model(
    session: Writing,
    turbine_id: Id,
    target: Text,
    lead: Text,
    discarded: Annotated[bool, Form()],
    back: Back = "",
) -> Response:
    _, turbine = find_turbine(session, turbine_id)
    set_discarded(session, turbine, target=target, lead=lead, discarded=discarded)
    notice = (
        "The model is discarded, and stays so after retraining."
        if discarded
        else "The model is in use again."
    )
    page = _home(turbine_id) + "/sensor"
    return redirect(back_to(page, back) if back else address(page, name=target), notice)


@router.post("/virtual-sensors")
def add_virtual_sensor(
    session: Writing, turbine_id: Id, name: Text, parts: Annotated[list[str], Form()], back: Back = ""
) -> Response:
    farm, _ = find_turbine(session, turbine_id)
    virtual_sensors.add_virtual_sensor(session, farm, name=name, parts=parts)
    return redirect(back_to(_home(turbine_id), back), "Added. It counts from the next training.")


@router.post("/virtual-sensors/remove")
def remove_virtual_sensor(session: Writing, turbine_id: Id, name: Text, back: Back = "") -> Response:
    farm, _ = find_turbine(session, turbine_id)
    virtual_sensors.remove_virtual_sensor(session, farm, name=name)
    return redirect(
        back_to(_home(turbine_id), back), "Removed. Its parts are modelled again from the next training."
    )
