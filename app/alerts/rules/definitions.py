"""Adding, changing and removing a farm's rules."""

from dataclasses import dataclass

from pydantic import BaseModel, Field
from sqlalchemy import delete, select
from sqlalchemy.orm import Session

from app.alerts.changes import next_change, record_change
from app.alerts.rules.tables import Rule, RuleMark
from app.alerts.sentences import sentences_of
from app.alerts.tables import Alert, AlertEventKind
from app.analysis import formulas
from app.errors import ConflictError, InvalidInputError, LimitExceededError, NotFoundError, about_field
from app.fleet.farms import get_turbine, lock_turbines, mark_unchecked, name_key, sensor_rows, valid_name
from app.fleet.tables import Farm, Turbine
from app.vocabulary import STEP, AlertState, Severity

_MAX_RULES = 200  # of a farm
_MAX_MINUTES = 7 * 24 * 60
_ROW_MINUTES = int(STEP.total_seconds()) // 60


@dataclass(frozen=True)
class RuleSettings:
    when: str
    minutes: int = _ROW_MINUTES
    severity: Severity = Severity.WARNING
    turbine: str | None = None  # None for all of the farm's


class RuleOut(BaseModel):
    id: int
    name: str
    when: str = Field(description="The condition.")
    minutes: int = Field(description="For how long it must hold without a break.")
    severity: Severity
    turbine: str | None = Field(description="Null for all turbines of the farm.")


def list_rules(session: Session, farm_id: int) -> list[Rule]:
    found = session.scalars(select(Rule).filter_by(farm_id=farm_id))
    return sorted(found, key=lambda rule: name_key(rule.name))


def get_rule(session: Session, farm: Farm, name: str) -> Rule:
    for rule in list_rules(session, farm.id):
        if name_key(rule.name) == name_key(name):
            return rule
    raise NotFoundError(f'Farm "{farm.name}" has no rule "{name}".')


def describe_rule(session: Session, rule: Rule) -> RuleOut:
    turbine = session.get_one(Turbine, rule.turbine_id).name if rule.turbine_id else None
    return RuleOut(
        id=rule.id,
        name=rule.name,
        when=rule.condition,
        minutes=rule.minutes,
        severity=rule.severity,
        turbine=turbine,
    )


def rows_needed(rule: Rule) -> int:
    return max(-(-rule.minutes // _ROW_MINUTES), 1)


def draft_rule(session: Session, farm: Farm, settings: RuleSettings) -> Rule:
    """Return a rule without a name that is not stored, or raise what is wrong with the settings."""
    with about_field("when"):
        condition = formulas.checked(settings.when, sensor_rows(session, farm.id), as_condition=True)
    if not 0 <= settings.minutes <= _MAX_MINUTES:
        raise InvalidInputError(f"A duration is from 0 to {_MAX_MINUTES:,} minutes, a week.", field="minutes")
    with about_field("turbine"):
        turbine_id = get_turbine(session, farm, settings.turbine).id if settings.turbine else None
    return Rule(
        farm_id=farm.id,
        turbine_id=turbine_id,
        condition=condition,
        minutes=settings.minutes,
        severity=settings.severity,
    )


def add_rule(session: Session, farm: Farm, name: str, settings: RuleSettings) -> Rule:
    """It applies to the stored rows and to new ones."""
    turbines = lock_turbines(session, farm)
    name = _free_name(session, farm, name, None)
    rule = draft_rule(session, farm, settings)
    if len(list_rules(session, farm.id)) >= _MAX_RULES:
        raise LimitExceededError(f"A farm has at most {_MAX_RULES} rules. Remove one first.")
    rule.name = name
    session.add(rule)
    _make_due(session, turbines)
    return rule


def change_rule(session: Session, farm: Farm, rule: Rule, name: str, settings: RuleSettings) -> None:
    """Its alerts that the changed rule gives too keep their ids and notes. The others are withdrawn."""
    turbines = lock_turbines(session, farm)
    name = _free_name(session, farm, name, rule)
    new = draft_rule(session, farm, settings)
    if new.turbine_id not in (None, rule.turbine_id):
        others = [each for each in turbines if each.id != new.turbine_id]
        _withdraw(session, farm, rule, others, "Its rule no longer applies to this turbine.")
    rule.name, rule.turbine_id, rule.condition = name, new.turbine_id, new.condition
    rule.minutes, rule.severity = new.minutes, new.severity
    _make_due(session, turbines)


def remove_rule(session: Session, farm: Farm, rule: Rule) -> None:
    """Its alerts are withdrawn. Those that someone has worked on stay listed."""
    _withdraw(session, farm, rule, lock_turbines(session, farm), "Its rule has been removed.")
    session.delete(rule)
    session.flush()


def move_rules(session: Session, source: Farm, *, into: Farm) -> None:
    """Before a merge of farms. A rule then applies to all turbines, and one whose name is taken is renamed."""
    taken = {name_key(rule.name): rule for rule in list_rules(session, into.id)}
    for rule in list_rules(session, source.id):
        if (same := taken.get(name_key(rule.name))) and _terms(same) == _terms(rule):
            remove_rule(session, source, rule)
        else:
            rule.farm_id, rule.name = into.id, f"{rule.name} ({source.name})" if same else rule.name
    session.flush()


def _terms(rule: Rule) -> tuple[object, ...]:
    return rule.turbine_id, rule.condition, rule.minutes, rule.severity


def _free_name(session: Session, farm: Farm, name: str, own: Rule | None) -> str:
    with about_field("name"):
        name = valid_name(name, of="rule", with_slash=True)
    if any(
        each is not own and name_key(each.name) == name_key(name) for each in list_rules(session, farm.id)
    ):
        raise ConflictError(f'The farm has a rule "{name}" already. Choose another name.', field="name")
    return name


def _make_due(session: Session, turbines: list[Turbine]) -> None:
    """The rule's fingerprint says that it is due. This only has a worker look at once."""
    for turbine in turbines:
        if turbine.last_stamp is not None:
            mark_unchecked(turbine, turbine.last_stamp, turbine.last_stamp + STEP)
    session.flush()


def _withdraw(session: Session, farm: Farm, rule: Rule, turbines: list[Turbine], reason: str) -> None:
    by_id = {each.id: each for each in turbines}
    session.execute(delete(RuleMark).where(RuleMark.rule_id == rule.id, RuleMark.turbine_id.in_(by_id)))
    own = select(Alert).where(Alert.turbine_id.in_(by_id), Alert.source == rule.source, ~Alert.withdrawn)
    next_change(session)
    for alert in session.scalars(own.order_by(Alert.id)).all():
        end = alert.ends_at or max(alert.raised_at, by_id[alert.turbine_id].last_stamp or alert.raised_at)
        for field, text in sentences_of(alert, end, farm.timezone).items():
            setattr(alert, field, text)
        alert.withdrawn, alert.state, alert.ends_at, alert.reason = True, AlertState.RESOLVED, end, reason
        record_change(session, alert, AlertEventKind.WITHDRAWN, text=reason)
