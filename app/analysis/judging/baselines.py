"""A turbine's new baselines, from its summaries, its neighbours' and its logbook."""

from collections.abc import Collection, Sequence
from dataclasses import replace

from app.analysis.detection.context import Context
from app.analysis.detection.detector import Record
from app.analysis.detection.findings import Repair
from app.analysis.fitted_models import FittedModels
from app.analysis.judging.problems import heat_excess
from app.analysis.normal_behaviour.heat.baselines import Baseline, find_baselines
from app.analysis.normal_behaviour.inputs import Setup
from app.analysis.registry import kind_named


def baselines_of(
    setup: Setup,
    own: Record[FittedModels],
    neighbours: Sequence[Record[FittedModels]],
    repairs: Sequence[Repair],
    undone: Collection[tuple[str, int]] = (),
    *,
    since: int = 0,
    earlier: Sequence[Baseline] = (),
) -> list[Baseline]:
    """The turbine's blocks are all of one model. Neither the farm's sensitivity nor its present baselines count."""
    setup = replace(own.learned.applied_to(setup), sensitivity=1.0, shifts=())
    if not setup.model.has_autoencoder or (excess := heat_excess(setup, own, neighbours)) is None:
        return []
    context = Context(setup, kind_named, repairs=repairs)
    return find_baselines(
        setup,
        excess,
        {name: context.repairs_of(name) for name in excess.model.sensors},
        undone,
        since=since,
        earlier=earlier,
    )
