"""How a status code and its message are written side by side."""

from app.ingest.lexicon.templates import message_template


def code_parts(code: str, message: str) -> tuple[str, str]:
    """The code, and what the message adds to it, so that nothing is said twice.

    In a log without codes, the code is the message with # for each reading. The message then stands alone.
    """
    text = " ".join(message.split())
    if text.casefold() == code.casefold():
        return code, ""
    if message_template(text) == code:
        return text, ""
    if text.casefold().startswith((f"{code.casefold()} ", f"{code.casefold()}: ")):
        return code, text[len(code) :].lstrip(":- ")
    return code, text


def code_label(code: str, message: str) -> str:
    """The `code_parts` on one line: "7 Oil hot"."""
    return " ".join(code_parts(code, message)).strip()
