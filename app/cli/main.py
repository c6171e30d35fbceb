"""The `rotorwatch` command. Commands import what they need when they run, which keeps `--help` quick."""

import gc
import os
import sys

import typer

from app.cli import (
    accounts,
    backtest,
    backup,
    demo,
    fleet,
    importing,
    insights,
    lifetimes,
    meanings,
    models,
    monitoring,
    peers,
    production,
    rules,
    sensor_models,
    service,
    sources,
)
from app.cli.output import write_any_character
from app.errors import RotorwatchError

cli = typer.Typer(
    help="Find out which wind turbine is changing, which sensor shows it, and by how much.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
cli.command()(demo.demo)
cli.command()(monitoring.run)
cli.command("import")(importing.import_command)
cli.command("export")(importing.export_command)
cli.add_typer(fleet.import_commands, name="imports")
cli.add_typer(sources.commands, name="sources")
cli.add_typer(fleet.farm_commands, name="farms")
cli.add_typer(fleet.turbine_commands, name="turbines")
cli.add_typer(meanings.sensor_commands, name="sensors")
cli.add_typer(meanings.code_commands, name="codes")
cli.command()(monitoring.train)
cli.command()(monitoring.score)
cli.command()(monitoring.alerts)
cli.add_typer(rules.commands, name="rules")
cli.command()(monitoring.explain)
cli.command()(peers.peers)
cli.command()(backtest.backtest)
cli.command()(production.report)
cli.command()(production.kpis)
cli.command()(production.uplift)
cli.add_typer(production.commands, name="production")
cli.add_typer(models.commands, name="model")
cli.command()(meanings.events)
cli.command()(insights.stoppages)
cli.command()(insights.sequences)
cli.command()(insights.diagnose)
cli.command()(insights.causal)
cli.command("sensor-models")(sensor_models.sensor_models_command)
cli.add_typer(sensor_models.virtual_sensor_commands, name="virtual-sensor")
cli.command()(service.serve)
cli.command()(service.worker)
cli.command()(backup.backup)
cli.command()(backup.restore)
cli.add_typer(lifetimes.commands, name="lifetimes")
cli.add_typer(accounts.token_commands, name="token")
cli.add_typer(accounts.user_commands, name="user")


def main() -> None:
    write_any_character()
    gc.set_threshold(20_000)  # at the default of 700, a sixth of a command's start goes on collecting garbage
    try:
        cli(prog_name="rotorwatch")
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except Exception as error:
        if (message := _message_for_user(error)) is None:
            raise
        sys.exit(f"Error: {message}")
    finally:
        gc.freeze()  # spares the exit a walk through every library


def _message_for_user(error: Exception) -> str | None:
    """None for a bug, whose traceback is worth seeing."""
    from sqlalchemy.exc import DatabaseError

    if isinstance(error, RotorwatchError | OSError):
        return str(error)
    if isinstance(error, DatabaseError):
        return f"The database refused: {str(error.orig).strip().splitlines()[0]}"
    return None
