"""Settle what the user states about a table, or stated about one like it, before anything is guessed."""

from collections import Counter
from dataclasses import replace

from app.ingest.lexicon.words import tidy_text
from app.ingest.messages import listed, quoted
from app.ingest.results import ReadOptions
from app.ingest.statements import SENSOR_MEANINGS, Meaning, Statement
from app.ingest.table import Table


def _find_statement(table: Table, options: ReadOptions) -> Statement | None:
    """A new statement replaces a remembered one as a whole."""
    names = tuple(table.header.names)
    if options.kind or options.columns or options.whole_farm:
        spellings = {name.casefold(): name for name in names}
        given = {tidy_text(name).casefold(): (name, meaning) for name, meaning in options.columns.items()}
        missing = [name for key, (name, _) in given.items() if key not in spellings]
        if not missing:
            columns = {spellings[key]: Meaning(meaning) for key, (_, meaning) in given.items()}
            return Statement(names, options.kind, columns, options.whole_farm)
        if not table.is_one_of_several:
            raise table.error(
                table.header.rows, f"no column is called {quoted(missing[0])}. There are {listed(names, 12)}."
            )
        table.notes.assume(f"No column is called {quoted(missing[0])}, so what was stated was not used here.")
    found = next((each for each in reversed(options.remembered) if each.fits(names)), None)
    if found:
        table.notes.recognise("Read as was stated for an earlier file with these columns.")
    return found


def apply_statement(table: Table, options: ReadOptions) -> tuple[Table, ReadOptions, Statement | None]:
    """The table with the stated meanings settled, and the options that hold for it."""
    if (statement := _find_statement(table, options)) is None:
        return table, replace(options, kind=None, whole_farm=False), None
    stated = {name.casefold(): meaning for name, meaning in statement.columns.items()}
    names = table.header.names
    meanings = {
        column: stated[name.casefold()] for column, name in enumerate(names) if name.casefold() in stated
    }
    for meaning, count in Counter(meanings.values()).items():
        if count > 1 and meaning not in (*SENSOR_MEANINGS, Meaning.QUALITY, Meaning.IGNORE):
            rivals = [names[column] for column, other in meanings.items() if other is meaning]
            raise table.error(table.header.rows, f"only one of {listed(rivals)} can be the {meaning}.")
    kind = None if statement.kind == "auto" else statement.kind
    whole_farm = statement.whole_farm and not options.turbine
    return table.settle(meanings), replace(options, kind=kind, whole_farm=whole_farm), statement
