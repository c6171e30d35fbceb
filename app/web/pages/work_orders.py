"""Work orders that print on one page: of an alert, and of a turbine's open alerts."""

from fastapi import APIRouter, Request, Response

from app.alerts.queries import AlertFilter, AlertOrder, page_of_alerts
from app.alerts.schemas import describe_alert
from app.alerts.tables import Alert
from app.analysis.registry import kind_named
from app.insights.backtest import following_stop
from app.monitoring.views.alert_context import alert_end
from app.monitoring.views.proof import peak_of
from app.times import wall_clock
from app.vocabulary import AlertStatus
from app.web.charts.exhibits import Evidence
from app.web.charts.figures import Figure
from app.web.dependencies import Reading
from app.web.links import BaseUrl
from app.web.pages.lookup import Id, find_alert, find_turbine
from app.web.rendering import render

router = APIRouter()

_CHART_PIXELS, _CRAMPED_CHART_PIXELS = 420, 280
_SHORT_TEXTS = 750  # characters that leave room for the taller chart
_LISTED_ALERTS, _READ_ALERTS = 12, 500


@router.get("/alerts/{alert_id}/work-order")
def show_work_order(request: Request, session: Reading, base_url: BaseUrl, alert_id: Id) -> Response:
    farm, turbine, alert = find_alert(session, alert_id)
    exhibit = Evidence(session, farm, turbine, alert).leading
    return render(
        request,
        "alerts/work_order.html",
        farm=farm,
        turbine=turbine,
        alert=alert,
        kind=kind_named(alert.kind),
        causes=describe_alert(alert, farm=farm.name, turbine=turbine.name).causes,
        peak=peak_of(alert),
        end=alert_end(session, farm, alert),
        stop=following_stop(session, turbine, alert),
        exhibit=exhibit,
        figure=exhibit and _for_paper(exhibit.figure, alert),
        link=f"{base_url}/alerts/{alert.id}",
        now=wall_clock(),
    )


@router.get("/turbines/{turbine_id}/work-order")
def show_turbine_work_order(
    request: Request, session: Reading, base_url: BaseUrl, turbine_id: Id
) -> Response:
    """Snoozed alerts are among them, since most wait for just such a visit."""
    farm, turbine = find_turbine(session, turbine_id)
    wanted = AlertFilter(turbine_id=turbine.id, statuses=(AlertStatus.NEW, AlertStatus.ACKNOWLEDGED))
    found, total = page_of_alerts(session, wanted, order=AlertOrder.URGENT, page=1, length=_READ_ALERTS)
    standing = [each.alert for each in found if not each.alert.withdrawn]
    alike: dict[str | int, list[Alert]] = {}
    for alert in standing:  # a rule that fires at each high load is one job
        alike.setdefault(alert.source if kind_named(alert.kind).is_users_own else alert.id, []).append(alert)
    listed = list(alike.values())[:_LISTED_ALERTS]
    total -= len(found) - len(standing)
    return render(
        request,
        "alerts/turbine_work_order.html",
        farm=farm,
        turbine=turbine,
        alerts=[first for first, *_ in listed],
        repeats={first.id: len(others) for first, *others in listed},
        total=total,
        more=total - sum(map(len, listed)),
        link=f"{base_url}/turbines/{turbine.id}/alerts",
        now=wall_clock(),
    )


def _for_paper(figure: Figure, alert: Alert) -> Figure:
    texts = [alert.title, alert.summary, alert.reference or "", alert.assignee or "", *alert.checks]
    pixels = _CHART_PIXELS if sum(map(len, texts)) <= _SHORT_TEXTS else _CRAMPED_CHART_PIXELS
    if "layout" not in figure:
        return figure
    return figure | {"layout": figure["layout"] | {"height": min(figure["layout"]["height"], pixels)}}
