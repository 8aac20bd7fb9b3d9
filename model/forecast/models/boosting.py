"""Gradient-boosted trees, with LightGBM."""

from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from ..inputs import Inputs
from ..result import Array
from ..training import State, Training

if TYPE_CHECKING:
    from lightgbm import Booster

_TREES = 50
_HEAD_START = 0.6
"""The share of the regression's correction that the trees start from. It halves the trees needed."""
_PARAMETERS = {
    "objective": "huber",
    "alpha": 1.0,
    "learning_rate": 0.22,
    "num_leaves": 15,
    "min_data_in_leaf": 40,
    "max_bin": 31,
    "feature_fraction": 0.5,
    "force_col_wise": True,
    "deterministic": True,
    "num_threads": 1,
    "verbose": -1,
}


class Boosting:
    """Trees learn the deviation from the usual value, so a level that they never saw does them no harm."""

    def suits(self, training: Training) -> bool:
        return training.days >= 5

    def fit(self, training: Training) -> State:
        import lightgbm

        inputs = training.inputs
        deviation, correction = training.actual - inputs.usual, inputs.linear @ training.coefficients
        scale = float(0.6 * np.mean(np.abs(deviation - correction))) or 1.0
        rows = lightgbm.Dataset(_features(inputs, correction), (deviation - _HEAD_START * correction) / scale)
        trees = lightgbm.train(_PARAMETERS, rows, _TREES).model_to_string()
        return {"coefficients": training.coefficients.tolist(), "scale": scale, "trees": trees}

    def predict(self, state: State, inputs: Inputs) -> Array:
        correction = inputs.linear @ np.asarray(state["coefficients"])
        rest = np.asarray(_booster(state["trees"]).predict(_features(inputs, correction), num_threads=1))
        return inputs.usual + _HEAD_START * correction + state["scale"] * rest


@lru_cache(maxsize=512)
def _booster(trees: str) -> "Booster":
    import lightgbm

    return lightgbm.Booster(model_str=trees)


def _features(inputs: Inputs, correction: Array) -> Array:
    cases, profile, line = inputs.cases, inputs.profile, inputs.cases.timeline
    columns = [
        correction,
        profile.alternatives,
        profile.latest,
        profile.unrest,
        profile.any_days[:, 0] - inputs.usual,
        inputs.last_value - inputs.usual,
        cases.lead_hours,
        line.hour[cases.target],
        line.kind[line.day[cases.target]],
        inputs.near_holiday,
    ]
    if weather := inputs.weather_profile:
        columns += [inputs.weather_anomaly, weather.alternatives[:, 0], weather.latest[:, [0, 3]]]
    # Splits were not learned for gaps that the history lacked, so a gap reads as "no deviation".
    return np.nan_to_num(np.column_stack(columns))
