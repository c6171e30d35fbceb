"""Text that people typed or files brought, in any script."""

import re

# Persian and Indic words need the joiners, Arabic and Hebrew the two marks, and French the fixed spaces.
_PART_OF_WRITING = dict.fromkeys(map(ord, "\u200c\u200d\u200e\u200f\u00a0\u202f\u3000"))
_OVERRIDES = re.compile("[\u202a-\u202e\u2066-\u2069]")  # of the direction of all that follows
_BETWEEN_TAGS = re.compile(r"(?<=>)[^<]+")


def is_one_line(text: str) -> bool:
    """Whether it is free of line breaks and control characters."""
    return text.translate(_PART_OF_WRITING).isprintable()


def without_overrides(text: str) -> str:
    """Return it without the characters that would reverse the text after them."""
    return _OVERRIDES.sub("", text)


def html_without_overrides(html: str) -> str:
    """The same for a page. Attributes stay, since a form must send back a name as it is stored."""
    if not _OVERRIDES.search(html):
        return html
    return _BETWEEN_TAGS.sub(lambda text: without_overrides(text[0]), html)
