"""Commands for how long records are kept."""

from contextlib import closing
from typing import TYPE_CHECKING, Annotated

import typer

from app.cli.options import AsJson
from app.cli.output import print_json, print_table, say
from app.errors import InvalidInputError

if TYPE_CHECKING:
    from app.monitoring.upkeep.lifetimes import LifetimeOut

commands = typer.Typer(help="Set how long records that pile up are kept.", no_args_is_help=True)


@commands.command("list")
def list_lifetimes(as_json: AsJson = False) -> None:
    """List each kind of record, with its lifetime and how many records are past it."""
    from app.database.connection import open_database
    from app.monitoring.upkeep import lifetimes

    with closing(open_database()) as database, database.reading() as session:
        _print(lifetimes.list_lifetimes(session), as_json=as_json)


@commands.command("set")
def set_lifetime(
    kind: Annotated[
        str, typer.Argument(help="deliveries, attachments, audit_entries, checkpoints or models.")
    ],
    days: Annotated[str, typer.Argument(help='A number of days, or "forever".')],
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only say how many would be deleted.")] = False,
    as_json: AsJson = False,
) -> None:
    """Set a lifetime. Within ten minutes, a worker deletes the records that are past it."""
    from app.accounts import audit
    from app.database.connection import open_database
    from app.monitoring.upkeep import lifetimes
    from app.monitoring.upkeep.tables import RecordKind

    if (name := kind.replace("-", "_")) not in list(RecordKind):
        raise InvalidInputError(f'"{kind}" has no lifetime. These do: {", ".join(RecordKind)}.')
    if days != "forever" and not (days.isdecimal() and len(days) < 10):
        raise InvalidInputError(f'"{days}" is not a lifetime. Give a whole number of days, or "forever".')
    change = {RecordKind(name): None if days == "forever" else int(days)}
    with closing(open_database()) as database:
        with database.reading() as session:
            listed, told = lifetimes.list_lifetimes(session, change), "Nothing was saved."
        if not dry_run:
            with database.writing() as session:
                told = lifetimes.set_lifetimes(session, change)
                audit.record_command(session, action="set lifetimes", detail=told)
    _print(listed, as_json=as_json)
    say(told)


@commands.command("apply")
def apply_lifetimes() -> None:
    """Delete the records that are past their lifetime now, without waiting for a worker."""
    from app.database.connection import open_database
    from app.monitoring.upkeep import lifetimes

    with closing(open_database()) as database:
        deleted = lifetimes.apply_lifetimes(database, trust_clock=True)
    counts = ", ".join(f"{kind}: {count:,}" for kind, count in deleted.items())
    say(f"Deleted {counts}." if deleted else "Nothing is past its lifetime.")


def _print(listed: "list[LifetimeOut]", *, as_json: bool) -> None:
    from app.monitoring.upkeep.lifetimes import in_words

    if as_json:
        print_json(listed)
    else:
        rows = ((each.kind, in_words(each.days), each.stored, each.expired) for each in listed)
        print_table(["kind", "kept", "stored", "to delete"], rows)
