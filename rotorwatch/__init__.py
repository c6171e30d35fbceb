"""Rotorwatch for notebooks: the same reader and detectors as the service, with no database or server."""

from app.errors import RotorwatchError
from rotorwatch._model import Model, load, train
from rotorwatch._peers import peers
from rotorwatch._signals import read

__all__ = ["Model", "RotorwatchError", "load", "peers", "read", "train"]
