"""What people decide about the account: a price, and the category of a stop."""

import math
from datetime import datetime

from sqlalchemy import select
from sqlalchemy.orm import Session

from app.errors import InvalidInputError, NotFoundError
from app.fleet.tables import Farm, MovedStop, Turbine
from app.grid import step_at, step_of, time_of
from app.text import is_one_line
from app.times import format_time, require_order
from app.vocabulary import LossCategory

MAX_PRICE = 1e9
MAX_CURRENCY_LENGTH = 8
MAX_REASON_LENGTH = 1000


def set_price(farm: Farm, price_per_mwh: float | None, currency: str = "") -> None:
    """None takes the price away. It holds for all periods, past ones too."""
    currency = currency.strip()
    if price_per_mwh is None:
        farm.price_per_mwh, farm.currency = None, ""
        return
    if not (math.isfinite(price_per_mwh) and 0 < price_per_mwh <= MAX_PRICE):
        raise InvalidInputError(
            f"A price per MWh must be above 0 and at most {MAX_PRICE:,.0f}.", field="price"
        )
    if not 0 < len(currency) <= MAX_CURRENCY_LENGTH or not currency.isprintable():
        raise InvalidInputError(
            f"Give the currency in 1 to {MAX_CURRENCY_LENGTH} characters, such as EUR.", field="currency"
        )
    farm.price_per_mwh, farm.currency = price_per_mwh, currency


def move_stop(
    session: Session,
    turbine: Turbine,
    *,
    start: datetime,
    end: datetime,
    category: LossCategory,
    reason: str,
    author: str,
) -> MovedStop:
    """It is kept as a span of time, and so holds for whatever later imports make of that span.

    The same move again changes nothing, so that one undo takes it back.
    """
    require_order(start, end)
    reason = " ".join(reason.split())
    if not is_one_line(reason):
        raise InvalidInputError("The reason holds a control character. Type it again.", field="reason")
    if not 0 < len(reason) <= MAX_REASON_LENGTH:
        raise InvalidInputError(
            f"Give a reason, in at most {MAX_REASON_LENGTH:,} characters.", field="reason"
        )
    if not (
        turbine.first_stamp
        and turbine.last_stamp
        and start <= turbine.last_stamp
        and end > turbine.first_stamp
    ):
        raise InvalidInputError(
            f"{turbine.name} has no data from {format_time(start)} to {format_time(end)}."
        )
    move = MovedStop(
        turbine_id=turbine.id,
        starts_at=time_of(step_of(start)),
        ends_at=time_of(step_at(end)),
        category=category,
        reason=reason,
        author=author,
    )
    if (latest := latest_move(session, turbine, start, end)) and _decision(latest) == _decision(move):
        return latest
    session.add(move)
    session.flush()
    return move


def latest_move(session: Session, turbine: Turbine, start: datetime, end: datetime) -> MovedStop | None:
    """The last of the moves that touch this span."""
    touching = MovedStop.turbine_id == turbine.id, MovedStop.starts_at < end, MovedStop.ends_at > start
    return session.scalar(select(MovedStop).where(*touching).order_by(MovedStop.id.desc()).limit(1))


def get_move(session: Session, farm: Farm, move_id: int) -> tuple[MovedStop, Turbine]:
    for move, turbine in list_moves(session, farm):
        if move.id == move_id:
            return move, turbine
    raise NotFoundError(f'Farm "{farm.name}" has no moved stop {move_id}. It may have been undone already.')


def list_moves(session: Session, farm: Farm) -> list[tuple[MovedStop, Turbine]]:
    """The oldest first. Where two overlap, the later one counts."""
    query = select(MovedStop, Turbine).join(Turbine).where(Turbine.farm_id == farm.id).order_by(MovedStop.id)
    return [(move, turbine) for move, turbine in session.execute(query)]


def undo_move(session: Session, farm: Farm, move_id: int) -> str:
    """Returns what was undone, for the audit record."""
    move, turbine = get_move(session, farm, move_id)
    session.delete(move)
    return describe_move(move, turbine)


def describe_move(move: MovedStop, turbine: Turbine) -> str:
    span = f"{format_time(move.starts_at)} to {format_time(move.ends_at)}"
    return f"{turbine.name}, {span}, to {move.category}: {move.reason}"


def _decision(move: MovedStop) -> tuple[object, ...]:
    return move.starts_at, move.ends_at, move.category, move.reason, move.author
