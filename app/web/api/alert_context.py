"""The case for an alert, as its page makes it."""

from contextlib import suppress

from fastapi import APIRouter, Depends
from pydantic import BaseModel, Field
from sqlalchemy.orm import Session

from app.alerts.lost_energy import read_alert_loss, update_lost_energy
from app.alerts.queries import FoundAlert, get_alert
from app.alerts.schemas import AlertOut
from app.analysis.detection.facts import CauseOut
from app.analysis.forecast import Outlook
from app.analysis.registry import kind_named
from app.errors import NotEnoughDataError
from app.fleet.status_log.notable_events import events_near, logbook_entries
from app.monitoring.views import alert_context
from app.web.api.models import Period
from app.web.api.timeline import LogbookEntryOut, StatusEventOut
from app.web.dependencies import CurrentDatabase, Reading
from app.web.links import BaseUrl

router = APIRouter(tags=["alerts"])


class LostEnergyOut(BaseModel):
    running_kwh: float | None = Field(description="What the alert's problem cost while the turbine ran.")
    stopped_kwh: float | None = Field(description="What its stops cost.")
    share: float = Field(description="Of the potential energy in the hours of running.")
    usual_scatter: float = Field(description="Always 0, since the ledger books no scatter as a loss.")
    hours_running: float
    code: str | None = Field(default=None, description="Of a stop's first alarm.")
    message: str | None = None


class ForecastOut(BaseModel):
    outlook: Outlook
    limit: float | None = Field(description="The alert's own, or else the maker's next limit of the sensor.")
    per_day: float | None = Field(description="The change of the deviation, in the first cause's unit.")
    days_to_limit: float | None
    days_range: tuple[float, float | None] | None = Field(description="90 % interval; null is over a year.")


class EvidenceOut(BaseModel):
    window: Period = Field(
        description="The alert with some days around it, or its last 90 days. Pass it on to /explanation."
    )
    reconstruction: list[CauseOut] = Field(
        description="Plain reconstruction error, on the window of the causes."
    )
    forecast: ForecastOut | None = Field(description="For a behaviour alert that is firing.")
    lost_energy: LostEnergyOut | None
    lost_energy_note: str = Field(description="Why there is no figure, if there is none.")
    status_events: list[StatusEventOut]
    logbook: list[LogbookEntryOut] = Field(description="Like the events, from the whole time of the alert.")
    earlier_alerts: list[AlertOut]


def _account_first(alert_id: int, database: CurrentDatabase) -> None:
    """As a report does, so that the two agree."""
    with database.reading() as session:
        found = get_alert(session, alert_id)
    if kind_named(found.alert.kind).loses:
        update_lost_energy(database, found.farm.id, start=found.alert.starts_at, end=found.alert.ends_at)


@router.get("/alerts/{alert_id}/evidence", dependencies=[Depends(_account_first)])
def read_evidence(alert_id: int, session: Reading, base_url: BaseUrl) -> EvidenceOut:
    """What backs an alert: its forecast, its lost energy, the events around it and earlier alerts like it."""
    found = get_alert(session, alert_id)
    farm, turbine, alert = found.farm, found.turbine, found.alert
    start, end = alert_context.surrounding_window(session, farm, alert)
    whole = alert_context.whole_window(session, farm, alert)
    events, _ = events_near(session, turbine, *whole, moment=alert.starts_at)
    energy, note = _lost_energy(session, found)
    return EvidenceOut(
        window=Period(start=start, end=end),
        reconstruction=alert_context.reconstruction_error(session, turbine, alert),
        forecast=_forecast(session, found) if alert_context.has_trend(alert) else None,
        lost_energy=energy,
        lost_energy_note=note,
        status_events=list(map(StatusEventOut.model_validate, events)),
        logbook=list(map(LogbookEntryOut.model_validate, logbook_entries(session, turbine, *whole))),
        earlier_alerts=[
            FoundAlert(earlier, place, farm).describe(base_url)
            for place, earlier in alert_context.similar_alerts(session, turbine, alert)
        ],
    )


def _lost_energy(session: Session, found: FoundAlert) -> tuple[LostEnergyOut | None, str]:
    try:
        loss = read_alert_loss(session, found.turbine, found.alert)
    except NotEnoughDataError as error:
        return None, str(error)
    return LostEnergyOut(
        running_kwh=0 if loss.is_stop else 1000 * loss.mwh,
        stopped_kwh=1000 * loss.mwh if loss.is_stop else 0,
        share=0 if loss.is_stop else loss.share,
        usual_scatter=0,
        hours_running=0 if loss.is_stop else loss.hours,
        code=loss.first_alarm.code if loss.first_alarm else None,
        message=loss.first_alarm.message if loss.first_alarm else None,
    ), ""


def _forecast(session: Session, found: FoundAlert) -> ForecastOut | None:
    with suppress(NotEnoughDataError):
        explanation = alert_context.explain_surroundings(session, found.farm, found.turbine, found.alert)
        if ahead := alert_context.forecast_to_limit(session, found.turbine, found.alert, explanation):
            forecast, _, limit = ahead
            return ForecastOut(
                outlook=forecast.outlook,
                limit=limit,
                per_day=forecast.per_day,
                days_to_limit=forecast.days,
                days_range=forecast.days_range,
            )
    return None
