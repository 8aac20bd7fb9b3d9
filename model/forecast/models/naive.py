"""Seasonal naive: the same local time a week ago."""

import numpy as np

from .. import gappy
from ..inputs import Inputs
from ..result import Array
from ..training import State, Training


class Naive:
    """The last week that has a value; before there is one, the last like day, or the last day."""

    def suits(self, training: Training) -> bool:
        return True

    def fit(self, training: Training) -> State:
        return None

    def predict(self, state: State, inputs: Inputs) -> Array:
        profile = inputs.profile
        earlier = np.hstack([profile.weekdays, profile.like_days, profile.any_days])
        return gappy.either(gappy.first(earlier), inputs.usual)
