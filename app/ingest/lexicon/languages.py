"""The words of `languages.toml`, as patterns."""

import re
import tomllib
from importlib.resources import files

from app.ingest.lexicon.words import plain_words

_SHORTEST_PART_OF_A_WORD = 6
_WORDS = tomllib.loads(files(__package__).joinpath("languages.toml").read_text(encoding="utf-8"))


def translations(section: str, meaning: str) -> list[str]:
    return [word.strip() for words in _WORDS[section][meaning].values() for word in words.split(",")]


def column_names(meaning: str) -> str:
    """A pattern for whole names, in lower case and without spaces."""
    return "|".join(
        re.escape(plain_words(name).replace(" ", "")) for name in translations("columns", meaning)
    )


def mode_words(meaning: str) -> str:
    """A pattern that finds the words in `plain_words`. German and Danish join words, and Chinese parts none."""
    found = []
    for word in map(plain_words, translations("modes", meaning)):
        is_part = len(word) >= _SHORTEST_PART_OF_A_WORD or not re.search("[a-z]", word)
        found.append(re.escape(word) if is_part else rf"\b{re.escape(word)}\b")
    return "|".join(found)
