"""A robust regression on lags, calendar and weather."""

import numpy as np

from ..inputs import Inputs
from ..result import Array
from ..training import State, Training


class Regression:
    """The usual value at that time, corrected by a weighted sum of `Inputs.linear`."""

    def suits(self, training: Training) -> bool:
        return training.days >= 3

    def fit(self, training: Training) -> State:
        return training.coefficients.tolist()

    def predict(self, state: State, inputs: Inputs) -> Array:
        return inputs.usual + inputs.linear @ np.asarray(state)
