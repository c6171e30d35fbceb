"""Leading from a form back to the view that it was sent from. The macro `ui.back` gives the form its field."""

from typing import Annotated

from fastapi import Form

Back = Annotated[str, Form(pattern=r"^[!-~]*$")]  # the query of the page that the form was on


def back_to(path: str, back: str) -> str:
    return f"{path}?{back}" if back else path
