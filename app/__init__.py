"""Rotorwatch: which turbine is changing, which sensor shows it, and by how much."""

from app import _old_imports

_old_imports.install()
