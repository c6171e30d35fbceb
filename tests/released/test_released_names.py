"""A program written against a release keeps working: its names import, and take the same arguments."""

import ast
import inspect
import re
from importlib import import_module
from operator import attrgetter
from pathlib import Path

import pytest
from pydantic import BaseModel

from app._compat.moved import MODULES, NAMES
from tests.released.list_names import names

LISTINGS = sorted(Path(__file__).parent.glob("*.txt"))
# Faults that are still to be mended, by a pattern of their text. Nothing may be added.
UNMENDED = re.compile(
    r"journal\.Journal\(.*: got an unexpected keyword argument 'turbines_before'"
    r"|TargetOut\(.*: missing a required argument: 'monthly_report'"
)


def fault_of(module, entry):
    name, has_arguments, listed = entry.removesuffix(")").partition("(")
    try:
        found = attrgetter(name)(import_module(module))
    except (ImportError, AttributeError) as error:
        return f"{module}: {error}"
    if not has_arguments:
        return None
    try:
        signature = inspect.signature(found)
    except ValueError:  # built in, as an exception's is, which needs no argument and names none
        signature = inspect.Signature()
    parameters = [
        each.replace(kind=each.POSITIONAL_OR_KEYWORD) if each.kind is each.POSITIONAL_ONLY else each
        for each in signature.parameters.values()
        if each.name != "self"
    ]
    signature = signature.replace(parameters=parameters)
    positional, _, keywords = ([*filter(None, part.split(","))] for part in listed.partition("*"))
    old_order = [each.rstrip("=") for each in positional]
    if [each.name for each in parameters if each.kind is not each.KEYWORD_ONLY][
        : len(old_order)
    ] != old_order:
        return f"{module}.{entry} is now {signature}"
    try:
        signature.bind(**{each.rstrip("="): None for each in positional + keywords})
        signature.bind(**{each: None for each in positional + keywords if not each.endswith("=")})
    except TypeError as error:
        return f"{module}.{entry}: {error}"
    return None


@pytest.mark.parametrize("listing", LISTINGS, ids=lambda path: path.stem)
def test_every_released_name_imports_from_its_old_place_and_takes_its_old_arguments(listing):
    faults = []
    for module, *entries in map(str.split, listing.read_text().splitlines()):
        import_module(module)
        faults += filter(None, (fault_of(module, entry) for entry in entries))
    faults = [fault for fault in faults if not UNMENDED.search(fault)]
    assert not faults, "\n".join(faults)


@pytest.mark.parametrize(
    "entry", ["gone", "step_at(when)", "step_at()", "step_at(moment=)", "step_at(moment,*,strict=)"]
)
def test_a_lost_name_or_a_changed_argument_is_noticed(entry):
    assert fault_of("app.fleet.grid", "step_at(moment)") is None
    assert fault_of("app.fleet.grid", entry)


class Refusal(Exception):
    pass


class Reading(BaseModel):
    sensor: str


class Row(Reading):
    unit: str = ""


@pytest.mark.parametrize(("name", "entry"), [("Refusal", "Refusal()"), ("Row", "Row(*,sensor,unit=)")])
def test_a_class_that_inherits_a_further_required_argument_is_noticed(monkeypatch, name, entry):
    class Base:
        def __init__(self, fact, *, sensor="", unit=""):
            pass

    assert list(names(__name__, ast.parse(f"class {name}(Base): pass").body)) == [entry]
    assert fault_of(__name__, entry) is None
    monkeypatch.setitem(globals(), name, type(name, (Base,), {}))
    assert "missing a required argument: 'fact'" in fault_of(__name__, entry)


def test_an_old_and_a_new_name_are_the_same_object():
    for old, new in MODULES.items():
        assert import_module(old) is import_module(new)
    for old, new in NAMES.items():
        (old_module, old_name), (new_module, new_name) = old.split(":"), new.split(":")
        assert getattr(import_module(old_module), old_name) == attrgetter(new_name)(import_module(new_module))
