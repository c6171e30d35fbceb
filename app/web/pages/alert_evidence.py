"""An alert's charts, and the page with what the other methods make of it."""

from fastapi import APIRouter, Request, Response
from sqlalchemy.orm import Session

from app.alerts.schemas import describe_alert
from app.analysis.registry import kind_named
from app.monitoring.views import alert_context
from app.monitoring.views.blind_spots import source_label
from app.web.charts.alert_context import forecast_figure
from app.web.charts.exhibits import Evidence
from app.web.charts.figures import figure_response
from app.web.dependencies import Reading
from app.web.pages.lookup import Id, find_alert
from app.web.rendering import render

router = APIRouter(prefix="/alerts/{alert_id}")


def _evidence(session: Session, alert_id: int) -> Evidence:
    return Evidence(session, *find_alert(session, alert_id))


@router.get("/analysis")
def show_analysis(request: Request, session: Reading, alert_id: Id) -> Response:
    of = _evidence(session, alert_id)
    return render(
        request,
        "alerts/analysis.html",
        farm=of.farm,
        turbine=of.turbine,
        alert=of.alert,
        kind=kind_named(of.alert.kind),
        causes=describe_alert(of.alert, farm=of.farm.name, turbine=of.turbine.name).causes,
        found_by=list(map(source_label, of.alert.sources)),
    )


@router.get("/reconstruction")
def show_reconstruction_error(request: Request, session: Reading, alert_id: Id) -> Response:
    of = _evidence(session, alert_id)
    causes = alert_context.reconstruction_error(session, of.turbine, of.alert)
    return render(request, "alerts/reconstruction.html", reconstruction=causes)


@router.get("/charts")
def show_alert_charts(request: Request, session: Reading, alert_id: Id) -> Response:
    """The analysis page's charts. The sensors' readings are left out where the proof shows all there is to see."""
    of = _evidence(session, alert_id)
    proof = None if kind_named(of.alert.kind).is_of_sensors else of.proof
    return render(
        request,
        "alerts/charts.html",
        farm=of.farm,
        turbine=of.turbine,
        alert=of.alert,
        window=of.window,
        named=of.sensors,
        exhibit=proof or of.measured(),
        bias=of.bias(),
    )


@router.get("/charts/proof")
def show_alert_proof(request: Request, session: Reading, alert_id: Id) -> Response:
    of = _evidence(session, alert_id)
    return render(request, "alerts/proof.html", exhibit=of.leading)


@router.get("/charts/neighbours")
def draw_neighbours(session: Reading, alert_id: Id) -> Response:
    of = _evidence(session, alert_id)
    return figure_response(of.neighbours())


@router.get("/trend")
def show_trend(request: Request, session: Reading, alert_id: Id) -> Response:
    of = _evidence(session, alert_id)
    alert, explanation = of.alert, of.explanation
    ahead = alert_context.forecast_to_limit(session, of.turbine, alert, explanation) if explanation else None
    if ahead is None:
        return render(request, "alerts/trend.html", forecast=None)
    (forecast, label, value), unit = ahead, alert.causes[0]["unit"]
    return render(
        request,
        "alerts/trend.html",
        alert=alert,
        forecast=forecast,
        label=label,
        value=value,
        alarm_limit=of.sensors[0].alarm_limit if label == "Trip limit" else None,
        figure=forecast_figure(forecast, value, unit, of.farm.timezone, since=alert.starts_at, label=label),
    )
