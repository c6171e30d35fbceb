"""The commands `stoppages`, `sequences`, `diagnose` and `causal`. The last three store their result for the pages."""

from typing import TYPE_CHECKING, Annotated

import typer

from app.analysis.causal.graph import CausalSettings
from app.analysis.diagnosis.report import Balancing, DiagnosisSettings, ModelKind
from app.cli.options import AsJson, End, FarmName, OnlyTurbine, Start, TurbineName
from app.cli.output import print_json, print_table, say
from app.times import format_time
from app.vocabulary import Ranking

if TYPE_CHECKING:
    from app.analysis.causal.graph import CausalGraph
    from app.database.connection import Database
    from app.insights.store import Scope

_LISTED_SEQUENCES = 30


def stoppages(farm: FarmName, turbine: OnlyTurbine = None, as_json: AsJson = False) -> None:
    """List the stops with their first alarms, the costliest first, and those that recur on one turbine."""
    from app.alerts.lost_energy import update_lost_energy
    from app.fleet.status_log.labels import code_label
    from app.insights.stoppages import read_stoppages

    database, scope = _open(farm, turbine)
    update_lost_energy(database, scope.farm.id)
    with database.reading() as session:
        found = read_stoppages(session, scope)
    if as_json:
        return print_json(found)
    listed = found.stoppages[:_LISTED_SEQUENCES]
    rows = (
        (
            each.turbine,
            format_time(each.starts_at),
            f"{each.hours:,.1f}",
            _energy(each.energy_lost_mwh),
            each.alarms,
            code_label(each.code, each.message) + " (outlasts the log)" * each.outlasts_log,
        )
        for each in listed
    )
    print_table(("Turbine", "Start", "Hours", "MWh", "Alarms", "First alarm"), rows)
    if found.recurrences:
        print()
        recurring = (
            (each.turbine, each.code, each.stoppages, each.expected, _energy(each.energy_lost_mwh))
            for each in found.recurrences
        )
        print_table(("Recurs on", "First alarm", "Stoppages", "At the others' rate", "MWh"), recurring)
    return say(f"{len(listed)} of {len(found.stoppages):,} stoppages. --json gives all.")


def sequences(
    farm: FarmName,
    turbine: OnlyTurbine = None,
    window_minutes: Annotated[
        float, typer.Option(help="From the first alarm's end to the last's start.")
    ] = 12,
    rank_by: Annotated[
        Ranking | None, typer.Option(help="By default energy, or count without signals.")
    ] = None,
    hide: Annotated[list[str] | None, typer.Option(metavar="CODE", help="Hide a code from now on.")] = None,
    show: Annotated[list[str] | None, typer.Option(metavar="CODE", help="Stop hiding a code.")] = None,
    as_json: AsJson = False,
    routine: Annotated[bool, typer.Option("--routine", help="Also messages that stop nothing.")] = False,
) -> None:
    """Count the alarms that follow one another, and what the stops that they lead to cost."""
    from app.insights.sequences import check_window, rank_sequences, update_sequences, usual_ranking
    from app.insights.status_log import set_hidden

    check_window(window_minutes)
    database, scope = _open(farm, turbine)
    if hide or show:
        with database.writing() as session:
            set_hidden(session, scope.farm, hide or [], hidden=True)
            set_hidden(session, scope.farm, show or [], hidden=False)
    result = update_sequences(database, scope, window_minutes=window_minutes)
    ranked = rank_sequences(shown := result.shown(routine=routine), rank_by or usual_ranking(shown))
    if result.hidden_codes:
        say(f"Hidden codes: {', '.join(result.hidden_codes)}")
    if as_json:
        return print_json(ranked)
    listed = ranked[:_LISTED_SEQUENCES]
    rows = (
        (
            " > ".join(found.codes),
            found.count,
            f"{found.lift:,.1f}",
            found.turbines,
            found.stoppages,
            f"{found.hours_lost:,.1f}",
            _energy(found.energy_lost_mwh),
        )
        for found in listed
    )
    print_table(("Sequence", "Count", "Lift", "Turbines", "Stoppages", "Hours", "MWh"), rows)
    return say(
        f"{len(listed)} of {len(ranked):,} sequences among {result.alarms:,} alarms. --json gives all."
    )


def diagnose(
    farm: FarmName,
    turbine: OnlyTurbine = None,
    code: Annotated[
        list[str] | None,
        typer.Option(metavar="CODE", help="Repeat it. By default the faults that cost most."),
    ] = None,
    balancing: Annotated[Balancing, typer.Option(help="How to make up for rare faults.")] = Balancing.NONE,
    lead_minutes: Annotated[int, typer.Option(help="Predict faults that start within this time.")] = 0,
    model: Annotated[ModelKind, typer.Option(help="The model that diagnoses.")] = ModelKind.BEST,
    as_json: AsJson = False,
) -> None:
    """Learn to recognise logged faults from the signals, and test that on held-out episodes."""
    settings = DiagnosisSettings(tuple(code or ()), balancing, lead_minutes, model)
    database, scope = _open(farm, turbine)
    from app.fleet.status_log.labels import code_parts
    from app.insights.diagnosis import update_diagnosis

    say("Training, and testing on held-out episodes")
    result = update_diagnosis(database, scope, settings=settings)
    if as_json:
        return print_json(result)
    rows = (
        (
            fault.code,
            code_parts(fault.code, fault.message)[1],
            fault.episodes,
            *(f"{score:.2f}" for score in (fault.precision, fault.recall, fault.f1)),
            f"{fault.chance_f1 or 0:.3f}",
            "Reliable" if fault.reliable else f"Unreliable. {fault.doubt}",
        )
        for fault in result.classes
    )
    print_table(("Code", "Message", "Episodes", "Precision", "Recall", "F1", "F1 by chance", "Verdict"), rows)
    if rules := [(fault.code, rule.text) for fault in result.classes for rule in fault.rules]:
        print()
        print_table(("Code", "Rule"), rules)
    return None


def causal(
    farm: FarmName,
    turbine: TurbineName,
    start: Start = None,
    end: End = None,
    significance: Annotated[
        float, typer.Option(help="Higher gives more edges.")
    ] = CausalSettings.significance,
    max_causes: Annotated[int, typer.Option(help="For each sensor.")] = CausalSettings.max_causes,
    kernel_size: Annotated[int, typer.Option(help="Steps that a layer sees.")] = CausalSettings.kernel_size,
    layers: Annotated[int, typer.Option(help="More see longer delays.")] = CausalSettings.layers,
    dilation: Annotated[int, typer.Option(help="Of each further layer.")] = CausalSettings.dilation,
    training_steps: int = CausalSettings.training_steps,
    fault_groups: Annotated[bool, typer.Option(help="Also a graph around each group of faults.")] = True,
    as_json: AsJson = False,
) -> None:
    """Find which sensors seem to drive which, and with what delay."""
    settings = CausalSettings(significance, max_causes, kernel_size, layers, dilation, training_steps)
    database, scope = _open(farm, turbine)
    assert scope.turbine is not None
    from app.insights.causal import update_causal_graphs

    result = update_causal_graphs(
        database,
        scope.farm,
        scope.turbine,
        settings=settings,
        start=start,
        end=end,
        fault_groups=fault_groups,
        report=lambda _, text: say(text),
    )
    if as_json:
        return print_json(result)
    rows = _leads("Normal operation", result)
    for group in result.fault_groups:
        if group.graph is None:
            say(f"No graph for {group.name}. {group.problem}")
        else:
            rows += _leads(group.name, group.graph)
    print_table(("Graph", "Lead", "Delay (min)", "Strength"), rows)
    return say("Leads, not proof. <-> marks a suspected hidden confounder. --json also has self-edges.")


def _energy(mwh: float | None) -> str:
    return "" if mwh is None else f"{mwh:,.2f}"


def _leads(name: str, graph: "CausalGraph") -> list[tuple[str, str, int, str]]:
    between = (edge for edge in graph.edges if edge.cause != edge.effect)
    edges = [(f"{edge.cause} -> {edge.effect}", edge.delay_minutes, edge.strength) for edge in between]
    pairs = [(" <-> ".join(pair.sensors), 0, pair.strength) for pair in graph.confounders]
    return [(name, lead, delay, f"{strength:.2f}") for lead, delay, strength in edges + pairs]


def _open(farm_name: str, turbine_name: str | None) -> tuple["Database", "Scope"]:
    from app.database.connection import open_database
    from app.insights.store import find_scope

    database = open_database()
    with database.reading() as session:
        return database, find_scope(session, farm_name, turbine_name)
