import numpy as np
import pytest

from app.analysis.normal_behaviour.training import Reference, learn_model
from app.demo.sensors import sensor_traits
from tests.analysis.detectors.turbine import PRIMARY, SPEC, history


@pytest.fixture(scope="session")
def trained():
    signals = history()[: SPEC.train_until].iloc[:-1]
    everything = np.ones(len(signals), bool)
    modes = np.zeros(len(signals), np.uint8)
    return learn_model(
        Reference(signals, sensor_traits(SPEC.sensors), PRIMARY, modes, everything, ~everything)
    )
