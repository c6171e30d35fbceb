"""A farm's production and losses, and the stops behind them."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from typing import Annotated, Any
from urllib.parse import quote_plus

from fastapi import APIRouter, Form, Query, Request, Response
from pydantic import BaseModel, BeforeValidator, Field, model_validator
from sqlalchemy.orm import Session

from app.alerts.lost_energy import is_due, update_lost_energy
from app.database.connection import Database
from app.errors import about_field
from app.fleet.farms import farm_now, get_turbine
from app.fleet.tables import Farm, MovedStop, Turbine
from app.jobs.heartbeat import living_workers
from app.ledger import decisions
from app.ledger.account import Account, read_account
from app.ledger.months import Ledger, month_of, months_after, open_ledger
from app.ledger.periods import choose_period, period_name
from app.reports import drawing
from app.reports.documents import document_of, fixed
from app.reports.kpis import read_kpis
from app.reports.report import current_report, notes_on
from app.reports.standing import shortfall_notes, standing_shortfalls
from app.reports.stops import CATEGORY_LABELS, Stop, costliest_causes, describe_stops, select_spells
from app.times import format_time, local_day, midnight, parse_time
from app.vocabulary import STEP, KpiPeriod, LossCategory, ReportFormat
from app.web.dependencies import CurrentDatabase, Writing
from app.web.downloads import document_download, download_kpis
from app.web.formats import number, parse_local, when
from app.web.forms.returning import Back, back_to
from app.web.forms.staleness import Seen, require_unchanged
from app.web.guards.access import CurrentPrincipal
from app.web.links import BaseUrl
from app.web.pages.lookup import Id, find_farm
from app.web.rendering import address, redirect, render

router = APIRouter(prefix="/farms/{farm_id}/production")

PAGE_LENGTH = 50
SHOWN_CAUSES = SHOWN_STOPS = 6
Text = Annotated[str, Form()]


class Choice(BaseModel):
    month: str | None = None
    start: str | None = None
    end: str | None = None
    turbine: str | None = None
    category: LossCategory | None = None
    code: str | None = None
    logged: bool | None = None
    page: int = Field(1, ge=1, le=1_000_000)
    format: ReportFormat = ReportFormat.HTML

    @model_validator(mode="before")
    @classmethod
    def _without_empty_fields(cls, given: dict[str, Any]) -> dict[str, Any]:
        return {name: value for name, value in given.items() if value != ""}


Chosen = Annotated[Choice, Query()]


@dataclass(frozen=True)
class _View:
    farm: Farm
    choice: Choice
    ledger: Ledger
    start: datetime
    end: datetime
    until: datetime  # the end, or the farm's present if that lies within the period
    turbine: Turbine | None

    @property
    def name(self) -> str:
        return period_name(self.start, self.end, self.farm.timezone)

    @property
    def is_behind(self) -> bool:
        """A live farm's latest month is always a few minutes behind, which is not worth a word."""
        due = self.ledger.out_of_date(self.start, self.end)
        return any(
            not month.is_accounted or (not self.farm.live or month not in self.ledger.months[-3:])
            for month in due
        )

    @property
    def is_whole_days(self) -> bool:
        zone = self.farm.timezone
        return all(each == midnight(local_day(each, zone), zone) for each in (self.start, self.end))

    def link(self, part: str = "", **changes: Any) -> str:
        """To a page of this period and turbine."""
        kept = {name: getattr(self.choice, name) for name in ("month", "start", "end", "turbine")}
        return address(f"/farms/{self.farm.id}/production{part}", **kept | changes)

    def stop_link(self, stop: Stop) -> str:
        """Without `link`, which would take most of the time that a year's timeline may."""
        start, end = (each.isoformat().replace("+", "%2B") for each in (stop.starts_at, stop.ends_at))
        turbine = quote_plus(stop.turbine, safe=":")
        return f"/farms/{self.farm.id}/production/stops?start={start}&end={end}&turbine={turbine}"

    def stop_label(self, stop: Stop) -> str:
        since, lost = when(stop.starts_at, self.farm.timezone), fixed(stop.lost_mwh, 2, "MWh")
        return f"{CATEGORY_LABELS[stop.category]}, from {since}: {lost}"

    def month_link(self, later: int) -> str | None:
        month = months_after(month_of(self.start if later else self.until - STEP, self.farm.timezone), later)
        if self.ledger.months[0].first_day <= month <= self.ledger.months[-1].first_day:
            return self.link(month=f"{month:%Y-%m}", start=None, end=None)
        return None

    def year_link(self) -> str:
        year = local_day(self.start, self.farm.timezone).year
        return self.link(month=None, start=f"{year}-01-01", end=f"{year + 1}-01-01")

    def account(self, session: Session) -> Account:
        return read_account(session, self.ledger, self.start, self.until, turbine=self.turbine)


@router.get("")
def show_production(request: Request, database: CurrentDatabase, farm_id: Id, choice: Chosen) -> Response:
    with _viewing(database, farm_id, choice) as (session, farm, view):
        if view is None:
            return render(request, "production/none.html", farm=farm)
        account = view.account(session)
        shortfalls = standing_shortfalls(session, account)
        ranked = sorted(
            account.by_turbine.items(), key=lambda item: -item[1].total_lost_mwh - shortfalls.get(item[0], 0)
        )
        return render(
            request,
            "production/overview.html",
            farm=farm,
            view=view,
            total=account.total,
            waterfall=drawing.waterfall(account.total),
            ranked=[(account.turbines[key], figures) for key, figures in ranked],
            causes=costliest_causes(session, account, SHOWN_CAUSES),
            stops=describe_stops(session, account, select_spells(account)[:SHOWN_STOPS]),
            notes=notes_on(account) + shortfall_notes(account, shortfalls),
            shortfalls=shortfalls,
        )


@router.get("/timeline")
def show_stop_timeline(request: Request, database: CurrentDatabase, farm_id: Id, choice: Chosen) -> Response:
    with _viewing(database, farm_id, choice) as (session, farm, view):
        if view is None:
            return Response()
        account = view.account(session)
        spells = select_spells(account)
        stops = describe_stops(session, account, spells[: drawing.MAX_MARKS])
        names = [turbine.name for turbine in account.turbines.values()]
        unknown = [
            account.turbines[key].name
            for key, each in account.by_turbine.items()
            if each.time_availability is None
        ]
        timeline = drawing.timeline(names, stops, view.start, view.end, farm.timezone, unknown=unknown)
        context: dict[str, Any] = {"timeline": timeline, "shown": len(stops), "count": len(spells)}
        return render(request, "production/timeline.html", farm=farm, view=view, **context)


@router.get("/stops")
def show_stops(request: Request, database: CurrentDatabase, farm_id: Id, choice: Chosen) -> Response:
    with _viewing(database, farm_id, choice) as (session, farm, view):
        if view is None:
            return render(request, "production/none.html", farm=farm)
        account = view.account(session)
        spells = select_spells(account, category=choice.category, code=choice.code, logged=choice.logged)
        pages = max(-(-len(spells) // PAGE_LENGTH), 1)
        page = min(choice.page, pages)
        return render(
            request,
            "production/stops.html",
            farm=farm,
            view=view,
            stops=describe_stops(session, account, spells[(page - 1) * PAGE_LENGTH : page * PAGE_LENGTH]),
            count=len(spells),
            lost_mwh=float(spells["lost"].sum()),
            page=page,
            pages=pages,
            filters=choice.model_dump(mode="json", include={"category", "code", "logged"}),
        )


@router.get("/report")
def download_report(database: CurrentDatabase, base_url: BaseUrl, farm_id: Id, choice: Chosen) -> Response:
    with database.reading() as session:
        farm = find_farm(session, farm_id)
        start, _, until = _period(session, farm, choice)
    report = current_report(database, farm.name, start, until, turbine=choice.turbine, base_url=base_url)
    return document_download(document_of(report, choice.format))


@router.get("/kpis.csv")
def download_daily_figures(database: CurrentDatabase, farm_id: Id, choice: Chosen) -> Response:
    with database.reading() as session:
        farm = find_farm(session, farm_id)
        start, _, until = _period(session, farm, choice)
    rows = read_kpis(database, farm.name, KpiPeriod.DAY, start=start, end=until, turbine=choice.turbine)
    return download_kpis(database, farm.name, rows)


@router.post("/price")
def set_price(
    farm_id: Id,
    session: Writing,
    price: Annotated[float | None, BeforeValidator(lambda text: text or None), Form()] = None,
    currency: Text = "",
    back: Back = "",
    seen: Seen = "",
) -> Response:
    farm = find_farm(session, farm_id)
    require_unchanged(seen, [farm.price_per_mwh, farm.currency], _price_of(farm))
    decisions.set_price(farm, price, currency)
    return redirect(back_to(f"/farms/{farm_id}/production", back), _price_of(farm))


@router.post("/moves")
def move_stop(
    request: Request,
    farm_id: Id,
    session: Writing,
    principal: CurrentPrincipal,
    category: Annotated[LossCategory, Form()],
    turbine: Text,
    start: Text,
    end: Text,
    reason: Text = "",
    back: Back = "",
    seen: Seen = "",
) -> Response:
    chosen = get_turbine(session, find_farm(session, farm_id), turbine)
    since, until = parse_time(start), parse_time(end)
    latest = decisions.latest_move(session, chosen, since, until)
    require_unchanged(
        seen, [latest and latest.id], _moved_by(latest) if latest else "The move has been undone."
    )
    move = decisions.move_stop(
        session, chosen, start=since, end=until, category=category, reason=reason, author=principal.name
    )
    request.state.audit_detail = decisions.describe_move(move, chosen)
    notice = f"What {chosen.name} lost {_span_of(move)} now counts as {CATEGORY_LABELS[category].lower()}."
    return redirect(back_to(f"/farms/{farm_id}/production/stops", back), notice)


@router.post("/moves/{move_id}/undo")
def undo_move(request: Request, farm_id: Id, move_id: Id, session: Writing, back: Back = "") -> Response:
    move, turbine = decisions.get_move(session, farm := find_farm(session, farm_id), move_id)
    request.state.audit_detail = decisions.undo_move(session, farm, move_id)
    notice = f"The move of what {turbine.name} lost {_span_of(move)} is undone."
    if other := decisions.latest_move(session, turbine, move.starts_at, move.ends_at):
        notice += f" Another move still holds: {_moved_by(other)}"
    return redirect(back_to(f"/farms/{farm_id}/production/stops", back), notice)


def _price_of(farm: Farm) -> str:
    if farm.price_per_mwh is None:
        return "The farm has no price."
    return f"The price is {number(farm.price_per_mwh, farm.currency, digits=6)} per MWh."


def _span_of(move: MovedStop) -> str:
    return f"from {format_time(move.starts_at)} to {format_time(move.ends_at)}"


def _moved_by(move: MovedStop) -> str:
    return f"{move.author} moved it to {CATEGORY_LABELS[move.category].lower()}."


@contextmanager
def _viewing(
    database: Database, farm_id: int, choice: Choice
) -> Iterator[tuple[Session, Farm, _View | None]]:
    """Workers keep the account up to date. Without one, the page does it."""
    with database.reading() as session:
        farm = find_farm(session, farm_id)
        view = _view(session, farm, choice)
        if view is None or living_workers(session) or not is_due(session, view.ledger, view.start, view.end):
            yield session, farm, view
            return
    update_lost_energy(database, farm_id, start=view.start, end=view.end)
    with database.reading() as session:
        yield session, farm, _view(session, farm, choice)


def _view(session: Session, farm: Farm, choice: Choice) -> _View | None:
    if not (ledger := open_ledger(session, farm)).months:
        return None
    with about_field("turbine"):
        turbine = get_turbine(session, farm, choice.turbine) if choice.turbine else None
    return _View(farm, choice, ledger, *_period(session, farm, choice), turbine)


def _period(session: Session, farm: Farm, choice: Choice) -> tuple[datetime, datetime, datetime]:
    zone, now = farm.timezone, farm_now(session, farm)
    since, until = parse_local(choice.start, zone, "start"), parse_local(choice.end, zone, "end")
    month = choice.month or (f"{month_of(now - STEP, zone):%Y-%m}" if now and not (since or until) else None)
    start, end = choose_period(zone, now, month=month, start=since, end=until)
    return start, end, now if now and start < now < end else end
