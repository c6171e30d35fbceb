"""The one rule for what is due: a result is out of date when the fingerprint of what it rests on has changed."""

import hashlib


def fingerprint(*inputs: object) -> str:
    """Hash the inputs, parameters and method of a result. Each must have a `repr` that holds all of its value."""
    return hashlib.sha256(repr(inputs).encode()).hexdigest()[:32]


def fingerprint_number(*inputs: object) -> int:
    """The same as a positive number that fits a 32-bit column."""
    return int(fingerprint(*inputs)[:7], 16)
