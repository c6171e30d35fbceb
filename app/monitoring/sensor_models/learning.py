"""Learning the sensor models as a part of training, from the same rows as the autoencoder."""

from collections.abc import Collection, Mapping, Sequence

import pandas as pd
import safetensors.numpy

from app.analysis.autoencoder.preparation import without_glitches
from app.analysis.sensor_models.learning import learn_sensor_models
from app.analysis.sensor_models.reference import prepare_reference
from app.errors import NotEnoughDataError
from app.monitoring.sensor_models.tables import SensorModelSet
from app.vocabulary import SensorTraits


def learn_set(
    normal: pd.DataFrame,
    *,
    traits: Mapping[str, SensorTraits],
    sums: Mapping[str, Sequence[str]],
    excluded: Collection[str],
    computed: Mapping[str, Collection[str]] | None = None,
) -> SensorModelSet:
    """A record that lacks only its version. Data that will not do for sensor models does not fail the training."""
    clean, known = normal.copy(), normal.notna().any().to_numpy()
    clean.loc[:, known] = without_glitches(normal.loc[:, known].to_numpy(float))
    sums = {name: parts for name, parts in sums.items() if set(parts) <= set(normal.columns)}
    try:
        reference = prepare_reference(clean, traits=traits, sums=sums, excluded=excluded)
    except NotEnoughDataError as error:
        return SensorModelSet(names={}, arrays=None, refusal=str(error))
    arrays, names = learn_sensor_models(reference, computed=computed).to_stored()
    return SensorModelSet(names=names, arrays=safetensors.numpy.save(arrays), refusal="")
