"""For each kind of record that has a lifetime: which ones are past it and needed by nothing, and how they go."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

from sqlalchemy import ColumnElement, Text, cast, delete, func, select, tuple_, update
from sqlalchemy.orm import InstrumentedAttribute, Session, aliased

from app.accounts.sessions import SESSION_LIFETIME
from app.accounts.tables import AuditEntry
from app.alerts.notifications.tables import Attachment, Delivery, DeliveryState
from app.alerts.tables import Alert, ScoringMark
from app.fleet.tables import Turbine
from app.monitoring.scoring.checkpoints import CHECKPOINT_STEPS
from app.monitoring.tables import Checkpoint, ModelVersion, Origin, StoredBaseline, TurbineDay
from app.monitoring.upkeep.tables import RecordKind
from app.vocabulary import STEP

_Condition = ColumnElement[bool]
_Key = tuple[Any, ...]


@dataclass(frozen=True)
class Expiry:
    title: str
    description: str
    key: tuple[InstrumentedAttribute[Any], ...]  # its first column names the row of `owner`
    owner: InstrumentedAttribute[
        int
    ]  # the id of the row that is locked by whoever puts a record to use again
    is_expired: Callable[[timedelta, datetime], _Condition]  # given the lifetime and the present time
    at_once: int  # records in one transaction
    min_days: int = 1

    def count(self, session: Session, *conditions: _Condition) -> int:
        counted = select(func.count()).select_from(self.key[0].class_).where(*conditions)
        return session.execute(counted).scalar_one()

    def find_batch(self, session: Session, is_expired: _Condition) -> list[_Key]:
        return list(map(tuple, session.execute(select(*self.key).where(is_expired).limit(self.at_once))))

    def delete_batch(self, session: Session, keys: list[_Key], is_expired: _Condition) -> int:
        """Delete those that have not come into use since they were found, and return how many."""
        owners = {key[0] for key in keys}
        locked = select(self.owner).where(self.owner.in_(owners)).order_by(self.owner)
        session.execute(locked.with_for_update(key_share=True))
        keys = self.find_batch(session, self.key[0].in_(owners) & is_expired)
        table, connection = self.key[0].class_, session.connection()
        connection.execute(delete(table).where(self.key[0].in_(owners), tuple_(*self.key).in_(keys)))
        if table is Attachment:
            theirs = Delivery.id.in_([key[0] for key in keys])
            connection.execute(update(Delivery).where(theirs).values(attachments_deleted=True))
        return len(keys)


def _is_long_over(lifetime: timedelta, now: datetime) -> _Condition:
    last_tried = func.coalesce(Delivery.attempted_at, Delivery.created_at)
    return (Delivery.state != DeliveryState.PENDING) & (last_tried < now - lifetime)


def _expired_deliveries(lifetime: timedelta, now: datetime) -> _Condition:
    """A target's last message about an alert decides whether it hears the next, so that one stays."""
    later = aliased(Delivery)
    followed = select(later.id).where(
        later.alert_id == Delivery.alert_id, later.target_id == Delivery.target_id, later.id > Delivery.id
    )
    return _is_long_over(lifetime, now) & (Delivery.alert_id.is_(None) | followed.exists())


def _expired_attachments(lifetime: timedelta, now: datetime) -> _Condition:
    own = select(Delivery.id).where(Delivery.id == Attachment.delivery_id)
    return own.where(_is_long_over(lifetime, now)).exists()


def _expired_audit_entries(lifetime: timedelta, now: datetime) -> _Condition:
    return AuditEntry.made_at < now - lifetime


def _expired_checkpoints(lifetime: timedelta, _now: datetime) -> _Condition:
    """Age is in the data's time. One from before the lifetime stays, so that any correction within it can resume."""
    kept = math.ceil(lifetime / (CHECKPOINT_STEPS * STEP)) + 1
    own = aliased(Checkpoint)
    newest_first = (
        select(own.at).where(own.turbine_id == Checkpoint.turbine_id, own.lasting).order_by(own.at.desc())
    )
    return Checkpoint.at < newest_first.offset(kept - 1).limit(1).scalar_subquery()


def _expired_models(lifetime: timedelta, now: datetime) -> _Condition:
    """A borrower has its own copy of a model, and so needs none of its lender's versions."""
    other = aliased(ModelVersion)
    later = select(other.id).where(
        other.turbine_id == ModelVersion.turbine_id, other.number > ModelVersion.number
    )
    next_origin = later.with_only_columns(other.origin).where(~other.undone).order_by(other.number).limit(1)
    # The list of automatic changes shows these, and undoing a change goes back to the version before it.
    is_in_history = ~ModelVersion.undone & (
        (ModelVersion.origin != Origin.ASKED)
        | (func.coalesce(next_origin.scalar_subquery(), Origin.ASKED) != Origin.ASKED)
        | select(StoredBaseline.id).filter_by(model_id=ModelVersion.id).exists()
    )
    alerts = select(Alert.id).where(
        Alert.turbine_id == ModelVersion.turbine_id,
        ~Alert.withdrawn,
        Alert.episode.startswith(cast(ModelVersion.id, Text) + ":"),
    )
    return (
        ~ModelVersion.active
        & (ModelVersion.retired_at < now - lifetime)
        & later.exists()  # the newest stays, so that no number is given twice
        & ~is_in_history
        & ~select(TurbineDay.day).filter_by(model_id=ModelVersion.id).exists()
        & ~select(ScoringMark.turbine_id).filter_by(model_id=ModelVersion.id).exists()
        & ~alerts.exists()
    )


EXPIRIES = {
    RecordKind.DELIVERIES: Expiry(
        "Deliveries",
        "Notifications that were sent or given up, with their attachments. "
        "Each target's last message about an alert stays, so that the target hears if the alert changes again.",
        (Delivery.id,),
        Delivery.id,
        _expired_deliveries,
        at_once=200,
    ),
    RecordKind.ATTACHMENTS: Expiry(
        "Attachments",
        "The files of mailed reports. Without its files, a message cannot be sent again.",
        (Attachment.delivery_id, Attachment.name),
        Delivery.id,
        _expired_attachments,
        at_once=50,
    ),
    RecordKind.AUDIT_ENTRIES: Expiry(
        "Audit entries",
        "The record of who changed what. An alert's own history stays.",
        (AuditEntry.id,),
        AuditEntry.id,
        _expired_audit_entries,
        at_once=1000,
        min_days=SESSION_LIFETIME.days,  # a form can be sent again for that long, and its receipt is here
    ),
    RecordKind.CHECKPOINTS: Expiry(
        "Checkpoints",
        "The points from which scoring resumes, counted back from each turbine's newest data. "
        "A correction of older data gives the same result, but takes longer to score.",
        (Checkpoint.turbine_id, Checkpoint.at),
        Turbine.id,
        _expired_checkpoints,
        at_once=200,
    ),
    RecordKind.MODELS: Expiry(
        "Unused models",
        "Versions that no scored day, alert or automatic change rests on, counted from when they were last active. "
        "A turbine's newest version stays.",
        (ModelVersion.turbine_id, ModelVersion.id),
        Turbine.id,
        _expired_models,
        at_once=10,
    ),
}
