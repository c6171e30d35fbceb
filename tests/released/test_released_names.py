"""A program written against a release keeps working: its names import, and take the same arguments."""

import inspect
from importlib import import_module
from operator import attrgetter
from pathlib import Path

import pytest

from app._moved import MODULES, NAMES

LISTINGS = sorted(Path(__file__).parent.glob("*.txt"))


def fault_of(module, entry):
    name, has_arguments, listed = entry.removesuffix(")").partition("(")
    try:
        found = attrgetter(name)(import_module(module))
    except (ImportError, AttributeError) as error:
        return f"{module}: {error}"
    if not has_arguments:
        return None
    signature = inspect.signature(found)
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
    assert not faults, "\n".join(faults)


@pytest.mark.parametrize(
    "entry", ["gone", "step_at(when)", "step_at()", "step_at(moment=)", "step_at(moment,*,strict=)"]
)
def test_a_lost_name_or_a_changed_argument_is_noticed(entry):
    assert fault_of("app.fleet.grid", "step_at(moment)") is None
    assert fault_of("app.fleet.grid", entry)


def test_an_old_and_a_new_name_are_the_same_object():
    for old, new in MODULES.items():
        assert import_module(old) is import_module(new)
    for old, new in NAMES.items():
        (old_module, old_name), (new_module, new_name) = old.split(":"), new.split(":")
        assert getattr(import_module(old_module), old_name) == attrgetter(new_name)(import_module(new_module))
