"""Which turbines are each other's peers: those that a user has put in one group, or else a farm's of one size."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

from sqlalchemy import select
from sqlalchemy.orm import Session

from app.analysis.peers.hours import Hours
from app.database.farm_limit import current_limit
from app.errors import ForbiddenError, InvalidInputError
from app.fleet.tables import Farm, Turbine

MAX_GROUP_LENGTH = 100
ELSEWHERE = " of another farm"
_SAME_TYPE = 1.15  # times the rated power; a weak turbine's own top is a little lower


def set_peer_group(turbine: Turbine, group: str) -> None:
    """Turbines with the same group are peers, in whichever farm. An empty name lets Rotorwatch choose."""
    if len(group := " ".join(group.split())) > MAX_GROUP_LENGTH or "\0" in group:
        raise InvalidInputError(f"A group's name is plain text of at most {MAX_GROUP_LENGTH} characters.")
    if group != turbine.peer_group and current_limit() is not None:
        raise ForbiddenError(
            "A group can reach into other farms, so only someone who sees all farms may set it."
        )
    turbine.peer_group = group


def turbines_and_peers(session: Session, farm: Farm) -> list[Turbine]:
    """The farm's turbines that have signals, and then those of other farms that share a group with one."""
    reporting = select(Turbine).where(Turbine.last_stamp.is_not(None)).order_by(Turbine.name, Turbine.id)
    own = session.scalars(reporting.filter_by(farm_id=farm.id)).all()
    groups = {turbine.peer_group for turbine in own} - {""}
    others = reporting.where(Turbine.peer_group.in_(groups), Turbine.farm_id != farm.id)
    return [*own, *(session.scalars(others) if groups else ())]


def may_be_peers(one: Turbine, other: Turbine) -> bool:
    """By what is known before their rows are compared: their groups, and their rated powers where both are stated."""
    if one.peer_group or other.peer_group or not (one.rated_power_kw and other.rated_power_kw):
        return one.peer_group == other.peer_group
    return 1 / _SAME_TYPE <= one.rated_power_kw / other.rated_power_kw <= _SAME_TYPE


def in_groups(hours: Mapping[str, Hours], chosen: Mapping[str, str]) -> list[dict[str, Hours]]:
    """`chosen` has the users' group of each turbine, or an empty name."""
    groups: dict[str | float, dict[str, Hours]] = defaultdict(dict)
    smallest = 0.0
    for name in sorted(hours, key=lambda name: hours[name].rated):
        if not chosen.get(name) and hours[name].rated > _SAME_TYPE * smallest:
            smallest = hours[name].rated
        groups[chosen.get(name) or smallest][name] = hours[name]
    return [dict(sorted(group.items())) for group in groups.values()]


def labels(turbines: Sequence[Turbine], farm: Farm) -> dict[str, Turbine]:
    """A turbine of another farm goes unnamed, since not everyone who sees this farm may see that one."""
    own = {each.name: each for each in turbines if each.farm_id == farm.id}
    others = (each for each in turbines if each.farm_id != farm.id)
    return own | {f"Peer {number}{ELSEWHERE}": each for number, each in enumerate(others, 1)}
