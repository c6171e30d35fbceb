"""What the reader tells the user. Advice is data, since a command names a flag where a page names a field."""

from collections.abc import Sequence
from dataclasses import dataclass

from app.errors import InvalidInputError


@dataclass(frozen=True)
class Advice:
    """Set one of `ReadOptions`, perhaps to one of `values`, and perhaps only on a condition."""

    option: str
    values: tuple[str, ...] = ()
    condition: str = ""  # such as "If that is wrong"
    is_example: bool = False  # the values only show the form

    def __str__(self) -> str:
        flag = "--column" if self.option == "columns" else f"--{self.option.replace('_', '-')}"
        match self.option:
            case "day_first":
                choices = [f"--{first}-first" for first in self.values or ("day", "month")]
            case "columns":
                choices = [f"{flag} NAME={meaning}" for meaning in self.values]
            case "decimal":
                choices = [f'{flag} "{mark}"' for mark in self.values]
            case _:
                choices = [f"{flag} {value}" for value in self.values]
        return self.sentence(f"pass {' or '.join(choices) or flag}")

    def for_a_query(self) -> str:
        """The same for a request to the API."""
        match self.option:
            case "day_first":
                choices = [
                    f"day_first={str(first == 'day').lower()}" for first in self.values or ("day", "month")
                ]
            case "columns":
                choices = [f"column=NAME={meaning}" for meaning in self.values]
            case _:
                is_switch = self.option in ("any_time", "new_turbines", "whole_farm")
                choices = [
                    f"{self.option}={value}" for value in self.values or ["true" if is_switch else "…"]
                ]
        return self.sentence(f"add {' or '.join(choices)} to the query")

    def sentence(self, order: str) -> str:
        order += ", say" * self.is_example
        return f"{self.condition}, {order}." if self.condition else f"{order[0].upper()}{order[1:]}."


@dataclass(frozen=True)
class Advised:
    """A fact about a file, and what the user can do about it."""

    fact: str
    advice: tuple[Advice, ...] = ()

    def __str__(self) -> str:
        return " ".join([self.fact, *map(str, self.advice)])


class AdvisedError(InvalidInputError):
    """A refusal that an option may put right."""

    def __init__(self, fact: str = "", *advice: Advice) -> None:
        self.advised = Advised(fact, advice)
        super().__init__(str(self.advised))


def quoted(text: str) -> str:
    """A file's text, fit to stand in a message."""
    shown = "".join(letter if letter.isprintable() else " " for letter in text[:60])
    return f'"{shown}…"' if len(text) > 60 else f'"{shown}"'


def listed(names: Sequence[str], most: int = 6) -> str:
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(map(quoted, names[:most])) + rest


def counted(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'' if count == 1 else 's'}"
