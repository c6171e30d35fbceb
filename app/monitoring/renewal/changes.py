"""What Rotorwatch has changed unasked in a turbine's models: the list, undoing one, and the farm's switch."""

from collections.abc import Mapping
from datetime import datetime
from itertools import pairwise, takewhile
from typing import Literal

from pydantic import BaseModel, Field
from sqlalchemy import delete, select, update
from sqlalchemy.orm import Session

from app.alerts.drafts import Span
from app.alerts.reconcile import reconcile
from app.alerts.tables import ScoringMark
from app.analysis.detection.words import signed
from app.analysis.normal_behaviour.heat.baselines import Cause, Outcome
from app.analysis.registry import detectors
from app.errors import ConflictError, NotFoundError
from app.fleet.farms import lock_turbines, turbine_sensors
from app.fleet.tables import Farm, Turbine
from app.monitoring.scoring.rebasing import score_again_with
from app.monitoring.tables import (
    BlockSummary,
    Checkpoint,
    ModelVersion,
    Origin,
    StoredBaseline,
    StoredFinding,
    TurbineDay,
)
from app.monitoring.training import models
from app.monitoring.training.baselines import as_baseline

_TITLES = {
    Origin.PLAIN: "Plain checks began",
    Origin.BORROWED: "It borrowed a peer's models",
    Origin.ADAPTED: "It got a model from its own rows and a peer's",
    Origin.OWN: "It got a model from its own rows",
}
_LEVEL = "{} at high load and {} at low load on {}"
_FAN = " (a fan may rest at low load, so the old level is normal there too)"
_CAUSES = {
    Cause.REPAIR: "The logbook has an entry on it.",
    Cause.COOLER: "It stepped to a cooler level and stayed there, with no entry in the logbook.",
}
_OUTCOMES = {
    Outcome.LEARNING: (
        "{}: a new baseline is being learned",
        "That takes three days of running. Until then the old one holds.",
    ),
    Outcome.LEARNED: ("{}: new baseline", ""),
    Outcome.UNCHANGED: ("{}: baseline kept", "It then ran as the model expects."),
    Outcome.STILL_HOT: ("{}: still hot", "That heat was not learned as normal."),
}


class ModelChange(BaseModel):
    id: str = Field(examples=["baseline-4"])
    kind: Literal["version", "baseline"]
    at: datetime = Field(description="The data's time at which the version took over, or the part changed.")
    title: str
    reason: str
    learning: bool = Field(default=False, description="A baseline that is not known yet.")
    undone: bool
    can_undo: bool = Field(
        description="A baseline that a later version has taken in goes only with that version."
    )


def list_changes(session: Session, turbine: Turbine) -> list[ModelChange]:
    """The newest first."""
    versions = models.list_versions(session, turbine)
    standing = [each for each in versions if not each.undone]
    undoable = list(takewhile(lambda each: each.origin is not Origin.ASKED, standing))
    changes = [
        ModelChange(
            id=f"version-{each.number}",
            kind="version",
            at=each.scores_from,
            title=f"{_TITLES[each.origin]} (version {each.number})",
            reason=each.reason,
            undone=each.undone,
            can_undo=each in undoable,
        )
        for each in versions
        if each.origin is not Origin.ASKED
    ]
    units = {sensor.name: sensor.unit for sensor in turbine_sensors(session, turbine)}
    baselines = select(StoredBaseline, ModelVersion.active).join(ModelVersion)
    until = {each.id: later.scores_from for later, each in pairwise(standing)}
    adapts = session.get_one(Farm, turbine.farm_id).adapts
    for stored, is_active in session.execute(
        baselines.where(ModelVersion.turbine_id == turbine.id, ~ModelVersion.undone)
    ):
        is_replaced = stored.model_id in until and stored.began_at >= until[stored.model_id]
        if not is_replaced and (stored.outcome != Outcome.LEARNING or (is_active and adapts)):
            changes.append(_of_baseline(stored, units, is_active=is_active))
    return sorted(changes, key=lambda each: (each.at, each.id), reverse=True)


def _of_baseline(stored: StoredBaseline, units: Mapping[str, str], *, is_active: bool) -> ModelChange:
    baseline = as_baseline(stored)
    title, outcome = _OUTCOMES[baseline.outcome]
    levels = [
        _LEVEL.format(*(signed(each.sizes[band], units.get(sensor, "")) for band in (-1, 0)), sensor)
        + _FAN * each.switches
        for sensor, each in {each.sensor: each for each in baseline.shifts}.items()
        if baseline.outcome is not Outcome.UNCHANGED and any(each.sizes)
    ]
    expects = f"Against the model and the neighbours, normal is {'; '.join(levels)}." if levels else ""
    is_learning = baseline.outcome is Outcome.LEARNING
    return ModelChange(
        id=f"baseline-{stored.id}",
        kind="baseline",
        at=stored.began_at,
        title=title.format(baseline.component[:1].upper() + baseline.component[1:]),
        reason=" ".join(filter(None, (_CAUSES[baseline.cause], outcome, expects))),
        learning=is_learning and not stored.undone,
        undone=stored.undone,
        can_undo=is_active and not stored.undone and (is_learning or bool(levels)),
    )


def undo_change(session: Session, turbine: Turbine, change_id: str) -> ModelChange:
    """Scoring without it becomes due. Undoing a version also undoes the later ones, and stops further renewals."""
    session.refresh(turbine, with_for_update={"key_share": True})
    change = next((each for each in list_changes(session, turbine) if each.id == change_id), None)
    if change is None:
        raise NotFoundError(f'{turbine.name} has no automatic change "{change_id}".')
    if change.undone:
        return change
    if not change.can_undo:
        raise ConflictError(
            "There is nothing of it to undo: it moved no level, or a later version has replaced it."
        )
    number = int(change_id.partition("-")[2])
    if change.kind == "baseline":
        stored = session.get_one(StoredBaseline, number)
        stored.undone = True
        if (mark := session.get(ScoringMark, turbine.id)) is not None:
            score_again_with(turbine, mark, as_baseline(stored).shifts)
            mark.rebased_with, mark.review_due = 0, True
    elif earlier := [
        each.number
        for each in models.list_versions(session, turbine)
        if each.number < number and not each.undone
    ]:
        models.activate(session, turbine, earlier[0])
    else:
        _leave_without_model(session, turbine, change.at)
    session.flush()
    return change.model_copy(update={"undone": True, "can_undo": False, "learning": False})


def unlearn_rows(session: Session, turbine: Turbine, since: datetime) -> None:
    """After rows from this time on were taken out: give up the young versions that have learned them unasked.

    They are made again from the rows that are there by then. The caller holds the turbine's row.
    """
    standing = [each for each in models.list_versions(session, turbine) if not each.undone]
    learned = list(
        takewhile(
            lambda each: each.origin in (Origin.ADAPTED, Origin.OWN) and each.trained_until > since, standing
        )
    )
    if learned and learned[0].renews_at and len(learned) < len(standing):
        version = models.activate(session, turbine, standing[len(learned)].number)
        if version.origin is not Origin.ASKED or version.reviews_until:
            version.renews_at = learned[-1].scores_from


def _leave_without_model(session: Session, turbine: Turbine, since: datetime) -> None:
    """Its alerts are withdrawn. Its versions stay, so that it is not covered again."""
    session.execute(
        update(ModelVersion)
        .filter_by(turbine_id=turbine.id)
        .values(active=False, undone=True, renews_at=None)
    )
    reconcile(session, turbine, [], Span(since, since, True), sources=[each.source for each in detectors()])
    for table in (ScoringMark, TurbineDay, Checkpoint, StoredFinding, BlockSummary):
        session.execute(delete(table).filter_by(turbine_id=turbine.id))


def set_adapts(session: Session, farm: Farm, adapts: bool) -> None:
    """Switch automatic changes on or off. Those that have been made stay."""
    if adapts == farm.adapts:
        return
    farm.adapts, ids = adapts, [turbine.id for turbine in lock_turbines(session, farm)]
    scored = select(ScoringMark, ModelVersion).join(ModelVersion, ModelVersion.id == ScoringMark.model_id)
    for mark, version in (
        session.execute(scored.where(ScoringMark.turbine_id.in_(ids))).all() if adapts else ()
    ):
        mark.rebased_with, mark.review_due = 0, True
        if version.renews_at is not None and version.renews_at < mark.scored_until:  # it was passed meanwhile
            version.renews_at = models.next_look(mark.scored_until, is_settled=False)
    session.flush()
