"""Commands to back up and restore an installation."""

from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from app.cli.output import say


def backup(
    file: Path,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the file if it exists.")] = False,
) -> None:
    """Write everything but the key for stored passwords to one file. The server can keep running."""
    from app.backup import write_backup
    from app.database.connection import open_database

    with closing(open_database()) as database:
        say(f"Wrote {file} ({write_backup(database, file, overwrite=overwrite)}).")


def restore(
    file: Path,
    replace: Annotated[bool, typer.Option("--replace", help="Lose what the installation holds now.")] = False,
) -> None:
    """Load a backup into an empty installation, on SQLite or PostgreSQL."""
    from app.backup import restore_backup
    from app.database.connection import open_database

    with closing(open_database()) as database:
        contents = restore_backup(database, file, replace=replace)
    say(f"Restored {file} ({contents}).")
    if contents.locked:
        say(
            "The backup's passwords were encrypted with a key that this installation does not have. Copy secret.key "
            "from the old ROTORWATCH_HOME, or set the old ROTORWATCH_SECRET_KEY. Otherwise enter these addresses again:"
        )
        for each in contents.locked:
            say(f"  {each}")
