"""Models by name: the built-in ones, and plug-ins.

A site names a model and never a module. Only a program that calls `register_forecast_model`, or an
installed package with an entry point, can bring in code.
"""

import json
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any, Protocol

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ....schemas.errors import InputError, did_you_mean
from ..inputs import Inputs, SeriesData
from ..result import Array
from ..timeline import LOOKBACK
from ..training import Model, State, Training
from .boosting import Boosting
from .naive import Naive
from .regression import Regression
from .sarimax import Sarimax
from .solar import Solar

ENTRY_POINTS = "gridtwin.forecast_models"

BUILT_IN: dict[str, Model] = {
    "naive": Naive(),
    "regression": Regression(),
    "pv": Solar(),
    "boosting": Boosting(),
    "sarimax": Sarimax(),
}
QUICK = ("naive", "regression", "pv")
"""The models that fit in a few hundredths of a second."""


class ForecastModel(Protocol):
    """A forecasting model of your own. It gives the median; gridtwin calibrates the quantiles.

    Both frames have a regular index in the site's zone and the columns `temperature_c`,
    `irradiance_w_per_m2` and `day_off`; `history` also has `value`. NaN marks what is not known.
    """

    def fit(self, history: pd.DataFrame) -> Any:
        """Learns from the history, and returns what it learned as JSON values."""
        ...

    def predict(self, state: Any, history: pd.DataFrame, future: pd.DataFrame) -> ArrayLike:
        """One value for each row of `future`, given the five weeks that lead up to it."""
        ...


_registered: dict[str, ForecastModel] = {}


def register_forecast_model(name: str, model: ForecastModel) -> None:
    """Makes `model` available in this process under `name`."""
    if name in BUILT_IN:
        raise InputError(f'"{name}" is a built-in forecast model. Choose another name.')
    _registered[name] = model


def find_model(name: str) -> Model:
    """The model called `name`."""
    if name in BUILT_IN:
        return BUILT_IN[name]
    if name not in _registered and name in _installed():
        _registered[name] = _installed()[name].load()()
    if name not in _registered:
        known = [*BUILT_IN, *_registered, *_installed()]
        hint = did_you_mean(name, known) or f" The models are {', '.join(dict.fromkeys(known))}."
        raise InputError(f'No forecast model called "{name}" is installed.{hint}')
    return _Plugin(_registered[name])


@cache
def _installed() -> dict[str, EntryPoint]:
    return {entry.name: entry for entry in entry_points(group=ENTRY_POINTS)}


class _Plugin:
    """Runs a plug-in one origin at a time, on frames that hold nothing from after it."""

    def __init__(self, model: ForecastModel) -> None:
        self.model = model

    def suits(self, training: Training) -> bool:
        return True

    def fit(self, training: Training) -> State:
        history = _frame(training.data, 0, training.end).assign(value=training.values)
        return json.loads(json.dumps(self.model.fit(history), allow_nan=False))

    def predict(self, state: State, inputs: Inputs) -> Array:
        data, cases = inputs.data, inputs.cases
        result = np.empty(len(cases))
        for origin in np.unique(cases.origin):
            own = cases.origin == origin
            start = max(origin - LOOKBACK // data.timeline.step, 0)
            history = _frame(data, start, origin).assign(value=data.values[start:origin])
            future = _frame(data, origin, cases.target[own].max() + 1)
            future.iloc[0 if inputs.blind else data.weather.steps_ahead :, :2] = np.nan
            values = np.asarray(self.model.predict(state, history, future), float)
            if values.shape != (len(future),):
                raise ValueError(f"it gave {values.size} values for {len(future)} steps")
            result[own] = values[cases.lead[own]]
        return result


def _frame(data: SeriesData, start: int, end: int) -> pd.DataFrame:
    line, span = data.timeline, slice(start, end)
    columns = {
        "temperature_c": data.weather.temperature_c[span],
        "irradiance_w_per_m2": data.weather.irradiance_w_per_m2[span],
        "day_off": line.off[line.day[span]],
    }
    return pd.DataFrame(columns, line.index[span].tz_convert(line.calendar.timezone), copy=True)
