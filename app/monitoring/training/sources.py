"""What a version has learned from besides its own reference periods, so that the same rows can be read again."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from pydantic import TypeAdapter
from sqlalchemy.orm import Session

from app.analysis.cover import fit_plain, untrained_only
from app.analysis.normal_behaviour.inputs import Setup
from app.analysis.normal_behaviour.training import Reference
from app.analysis.renewing import Correction, corrected
from app.fleet.tables import Turbine
from app.monitoring.tables import ModelVersion
from app.monitoring.training.fits import Fit, new_fit
from app.monitoring.training.models import periods_of
from app.monitoring.training.open_warnings import leaving_out
from app.monitoring.training.reading import read_reference
from app.monitoring.training.reference import Period


@dataclass(frozen=True)
class Sources:
    lender_id: int | None = None  # the peer whose rows stand in for the seasons that the turbine has not seen
    lent: list[Period] = field(default_factory=list)  # all before the turbine's own
    corrections: list[Correction] = field(default_factory=list)

    @classmethod
    def of(cls, version: ModelVersion) -> Self:
        return TypeAdapter(cls).validate_python(version.sources)

    def as_json(self) -> dict[str, Any]:
        return TypeAdapter(Sources).dump_python(self, mode="json", exclude_defaults=True)

    def read_lent(self, session: Session) -> Reference | None:
        """None without a lender, or if it has been deleted."""
        lender = session.get(Turbine, self.lender_id) if self.lender_id else None
        return None if lender is None else read_reference(session, lender, self.lent)

    def joined(self, lent: Reference | None, own: Reference) -> Reference:
        """The lender's rows and then the turbine's own, all at one level."""
        if lent is not None:
            own = replace(
                own,
                signals=pd.concat([lent.signals.reindex(columns=own.signals.columns), own.signals]),
                modes=np.concatenate([lent.modes, own.modes]),
                normal=np.concatenate([lent.normal, own.normal]),
                faulty=np.concatenate([lent.faulty, own.faulty]),
                lent_rows=len(lent.signals),
            )
        return corrected(own, self.corrections)


def fit_again(
    session: Session, turbine: Turbine, version: ModelVersion, setup: Setup, fingerprint: str
) -> Fit:
    """Fit a version's power and heat models and its detectors anew, on the rows that it was trained on."""
    sources = Sources.of(version)
    lent = sources.read_lent(session)
    if not version.has_autoencoder:
        fitted = (
            fit_plain(setup) if lent is None else untrained_only(new_fit(setup, lent, fingerprint).models)
        )
        return Fit(fitted, fingerprint)
    keep_failures = bool(version.settings.get("keep_failures"))
    own = read_reference(session, turbine, periods_of(version.periods), keep_failures=keep_failures)
    own = leaving_out(own, periods_of(version.settings.get("under_warnings", ())))
    return new_fit(setup, sources.joined(lent, own), fingerprint)
