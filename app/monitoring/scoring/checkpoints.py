"""Where scoring can resume. Turbines that are at the same step, as live ones are, share each query."""

import logging
from collections import defaultdict
from collections.abc import Mapping
from datetime import datetime

import numpy as np
import safetensors.numpy
import zstandard
from sqlalchemy import delete, insert, select, true, update
from sqlalchemy.orm import Session

from app.analysis.blocks import BLOCK_STEPS
from app.grid import time_of
from app.monitoring.tables import Checkpoint
from app.vocabulary import STEPS_PER_DAY

CHECKPOINT_STEPS = 28 * STEPS_PER_DAY

_FORGETTING = 4  # checkpoints. Power decides for a month when an open status event is over

State = Mapping[str, np.ndarray]

_log = logging.getLogger(__name__)


def checkpoint_steps(first: int, stop: int) -> set[int]:
    """Every four weeks for corrections, the last two midnights for late rows, and the last block for live ones."""
    midnights = range(first - first % STEPS_PER_DAY + STEPS_PER_DAY, stop + 1, STEPS_PER_DAY)
    kept = {step for step in midnights if step % CHECKPOINT_STEPS == 0 or step > stop - 2 * STEPS_PER_DAY}
    last_block = stop - stop % BLOCK_STEPS
    return kept | {last_block} if last_block > first else kept


def rejoining_step(changed_until: int, scored_until: int) -> int | None:
    """The lasting checkpoint by which the detectors may have forgotten a correction. None if little follows it."""
    step = (changed_until // CHECKPOINT_STEPS + _FORGETTING) * CHECKPOINT_STEPS
    return step if step + _FORGETTING * CHECKPOINT_STEPS < scored_until else None


def is_stored(session: Session, turbine_id: int, step: int, state: bytes) -> bool:
    """Whether the earlier scoring had the same state at this step, so that all it found later still holds."""
    stored = select(Checkpoint.state).filter_by(turbine_id=turbine_id, at=time_of(step))
    return session.scalar(stored.execution_options(blobs=True)) == state


def replace_lasting(session: Session, turbine_id: int, states: Mapping[int, bytes]) -> None:
    """Of those by step, the four-weekly ones take the place of the stored ones."""
    for step in (each for each in states if each % CHECKPOINT_STEPS == 0):
        stored = update(Checkpoint).filter_by(turbine_id=turbine_id, at=time_of(step))
        session.connection().execute(stored.values(state=states[step]))


def pack_state(state: State) -> bytes:
    return zstandard.compress(safetensors.numpy.save(dict(state)), 1)


def read_checkpoints(session: Session, latest: Mapping[int, datetime]) -> dict[int, State]:
    """Each turbine's last one up to its given time, if it has any and that can be read."""
    listed = select(Checkpoint.turbine_id, Checkpoint.at).where(Checkpoint.turbine_id.in_(latest))
    chosen = {each: at for each, at in session.execute(listed.order_by(Checkpoint.at)) if at <= latest[each]}
    alike = defaultdict(list)
    for turbine_id, at in chosen.items():
        alike[at].append(turbine_id)
    states = select(Checkpoint.turbine_id, Checkpoint.state).execution_options(blobs=True)
    found: dict[int, State] = {}
    for at, ids in alike.items():
        for turbine_id, state in session.execute(
            states.where(Checkpoint.turbine_id.in_(ids), Checkpoint.at == at)
        ):
            try:
                found[turbine_id] = safetensors.numpy.load(zstandard.decompress(state))
            except (zstandard.ZstdError, safetensors.SafetensorError):
                _log.warning(
                    "A checkpoint of turbine %d is damaged, so its history is scored again.", turbine_id
                )
    return found


def replace_checkpoints(
    session: Session, new: Mapping[int, Mapping[int, bytes]], steps: range, *, afresh: bool
) -> None:
    """`new` has them by turbine and step, from a scoring of those `steps`."""
    rows = [
        {
            "turbine_id": turbine_id,
            "at": time_of(step),
            "lasting": step % CHECKPOINT_STEPS == 0,
            "state": state,
        }
        for turbine_id, states in new.items()
        for step, state in states.items()
    ]
    first = steps.start
    outdated = Checkpoint.at > time_of(first)
    passing = ~Checkpoint.lasting & (Checkpoint.at <= time_of(steps.stop - 2 * STEPS_PER_DAY))
    if rows:  # these supersede the one within a day
        blocks = range(first - first % STEPS_PER_DAY + BLOCK_STEPS, first + 1, BLOCK_STEPS)
        passing |= Checkpoint.at.in_([time_of(step) for step in blocks])
    connection = session.connection()
    connection.execute(
        delete(Checkpoint).where(Checkpoint.turbine_id.in_(new), true() if afresh else outdated | passing)
    )
    if rows:
        connection.execute(insert(Checkpoint), rows)
