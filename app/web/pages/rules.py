"""A farm's rules, computed signals and makers' limits."""

from typing import Annotated

from fastapi import APIRouter, Form, Query, Request, Response
from sqlalchemy import func, select
from sqlalchemy.orm import Session

from app.alerts.rules import definitions
from app.alerts.rules.definitions import RuleSettings
from app.alerts.rules.preview import preview_rule
from app.alerts.rules.tables import Rule
from app.alerts.tables import Alert
from app.analysis.formulas import FormulaError, quoted
from app.errors import NotFoundError, RotorwatchError, about_field
from app.fleet import sensors
from app.fleet.farms import farm_sensors, get_sensor, list_turbines
from app.fleet.tables import Farm, Sensor
from app.monitoring.upkeep import computed_signals
from app.vocabulary import AlertState, Severity
from app.web.charts.firings import firings_figure
from app.web.dependencies import Reading, Writing
from app.web.forms.staleness import Seen, require_unchanged
from app.web.pages.lookup import Id, find_farm
from app.web.rendering import redirect, render

router = APIRouter(prefix="/farms/{farm_id}/rules")

_Text = Annotated[str, Form()]
_Minutes = Annotated[int, Form()]
_Severity = Annotated[Severity, Form()]
_Limit = Annotated[float | None, Form()]


@router.get("")
def show_rules(
    request: Request, session: Reading, farm_id: Id, edit: Annotated[int | None, Query(ge=1, lt=2**31)] = None
) -> Response:
    farm = find_farm(session, farm_id)
    rules, known = definitions.list_rules(session, farm.id), farm_sensors(session, farm.id)
    turbines = {each.id: each.name for each in list_turbines(session, farm)}
    firing = select(Alert.source, func.count()).where(
        Alert.state == AlertState.FIRING, Alert.turbine_id.in_(turbines)
    )
    return render(
        request,
        "rules/rules.html",
        farm=farm,
        rules=rules,
        edited=next((rule for rule in rules if rule.id == edit), None),
        firing={row.source: row[1] for row in session.execute(firing.group_by(Alert.source))},
        turbines=turbines,
        sensors=known,
        quoted=quoted,
        settings_of=_settings_of,
        limits_of=_limits_of,
    )


@router.get("/preview")
def show_preview(
    request: Request, session: Reading, farm_id: Id, when: str = "", minutes: str = "", turbine: str = ""
) -> Response:
    """A half-written rule is no failure of the request, so a mistake is part of the answer."""
    farm, preview, problem = find_farm(session, farm_id), None, None
    try:
        if when.strip() and minutes.isdecimal():
            preview = preview_rule(session, farm, RuleSettings(when, int(minutes[:9]), turbine=turbine))
    except RotorwatchError as error:
        problem = error
    return render(
        request,
        "rules/preview.html",
        farm=farm,
        when=when,
        preview=preview,
        problem=problem,
        position=problem.position if isinstance(problem, FormulaError) else None,
        figure=firings_figure(preview, farm.timezone) if preview and preview.firings else None,
    )


@router.post("")
def add_rule(
    session: Writing,
    farm_id: Id,
    minutes: _Minutes,
    severity: _Severity,
    name: _Text = "",
    when: _Text = "",
    turbine: _Text = "",
) -> Response:
    farm = find_farm(session, farm_id)
    rule = definitions.add_rule(session, farm, name, RuleSettings(when, minutes, severity, turbine))
    return redirect(_home(farm), f"Added {rule.name}. Its alerts appear shortly.")


@router.post("/signals")
def add_signal(
    session: Writing, farm_id: Id, name: _Text = "", formula: _Text = "", unit: _Text = ""
) -> Response:
    farm = find_farm(session, farm_id)
    added = computed_signals.add_computed_signal(session, farm, name=name, formula=formula, unit=unit)
    return redirect(_home(farm), f"Added {added.name}. The sensor models take it in at the next training.")


@router.post("/signals/remove")
def remove_signal(session: Writing, farm_id: Id, name: _Text = "") -> Response:
    computed_signals.remove_virtual(session, farm := find_farm(session, farm_id), name)
    return redirect(_home(farm), f"Removed {name}.")


@router.post("/limits")
def set_limits(
    session: Writing,
    farm_id: Id,
    sensor: _Text = "",
    alarm_limit: _Limit = None,
    trip_limit: _Limit = None,
    seen: Seen = "",
) -> Response:
    farm = find_farm(session, farm_id)
    with about_field("sensor"):
        found = get_sensor(session, farm, sensor)
    require_unchanged(seen, _limits_of(farm_sensors(session, farm.id)), "Someone has changed the limits.")
    sensors.set_limits(session, found, alarm=alarm_limit, trip=trip_limit)
    return redirect(
        _home(farm), f"Saved the limits of {found.name}." if found.limits else f"{found.name} has no limits."
    )


@router.post("/{rule_id}")
def change_rule(
    session: Writing,
    farm_id: Id,
    rule_id: Id,
    minutes: _Minutes,
    severity: _Severity,
    name: _Text = "",
    when: _Text = "",
    turbine: _Text = "",
    seen: Seen = "",
) -> Response:
    farm, rule = _find_rule(session, farm_id, rule_id)
    require_unchanged(seen, _settings_of(rule), f"The rule now reads “{rule.condition[:200]}”.")
    definitions.change_rule(session, farm, rule, name, RuleSettings(when, minutes, severity, turbine))
    return redirect(_home(farm), f"Saved {rule.name}. Its alerts follow shortly.")


@router.post("/{rule_id}/remove")
def remove_rule(request: Request, session: Writing, farm_id: Id, rule_id: Id) -> Response:
    farm, rule = _find_rule(session, farm_id, rule_id)
    request.state.audit_detail = f"{rule.name}: {rule.condition}"
    definitions.remove_rule(session, farm, rule)
    return redirect(_home(farm), f"Removed {rule.name}, and withdrew its alerts.")


def _find_rule(session: Session, farm_id: int, rule_id: int) -> tuple[Farm, Rule]:
    farm = find_farm(session, farm_id)
    if (rule := session.get(Rule, rule_id)) is None or rule.farm_id != farm.id:
        raise NotFoundError(f"There is no rule with the number {rule_id}. It may have been removed.")
    return farm, rule


def _settings_of(rule: Rule) -> list[object]:
    return [rule.name, rule.condition, rule.minutes, rule.severity, rule.turbine_id]


def _limits_of(known: list[Sensor]) -> list[object]:
    return [(each.name, each.alarm_limit, each.trip_limit) for each in known if each.limits]


def _home(farm: Farm) -> str:
    return f"/farms/{farm.id}/rules"
