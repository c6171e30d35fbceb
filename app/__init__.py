"""Rotorwatch: which turbine is changing, which sensor shows it, and by how much."""

from app._compat import old_imports as _old_imports

_old_imports.install()
