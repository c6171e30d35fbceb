"""Declaring a method's parameters."""

from dataclasses import field
from typing import TypeVar

T = TypeVar("T")


def parameter(value: T, unit: str, origin: str) -> T:
    """A field of a parameter object, with its unit and the reason for its value."""
    return field(default=value, metadata={"unit": unit, "origin": origin})
