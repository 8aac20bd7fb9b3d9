"""Everything that a site expects from one origin."""

from dataclasses import dataclass
from datetime import datetime
from functools import cached_property

import numpy as np
import pandas as pd

from ...schemas.assets import PV, Load
from ...schemas.site import Site
from .result import HIGH, LOW, MEDIAN, SCORES, Array, ErrorMemory, Forecast
from .subjects import TOTAL_LOAD, scope

_NAMES_SHOWN = 4


@dataclass(frozen=True, eq=False)
class SiteForecast:
    """The forecasts of a site's series, which add up, and what follows for its injections."""

    site: Site
    origin: datetime
    steps: int
    series: dict[str, Forecast]
    """By series name, in the series' own unit and sign. Totals of loads are `NAME.load_kw`."""

    @cached_property
    def index(self) -> pd.DatetimeIndex:
        """The start of each step, in UTC."""
        return pd.date_range(self.origin, periods=self.steps, freq=self.site.step, name="time")

    @cached_property
    def injections(self) -> dict[str, Forecast]:
        """What each injection will consume if left alone. Batteries and dispatchable generators are left out."""
        found = scope(self.site)
        result = {
            name: self.series[series].scaled(factor) for name, (series, factor) in found.injections.items()
        }
        for name, power_kw in found.constant_kw.items():
            result[name] = Forecast.certain(
                self.origin, self.site.step, np.full(self.steps, power_kw), "nominal"
            )
        return result

    @cached_property
    def power_kw(self) -> pd.DataFrame:
        """The median of each of `injections`."""
        medians = np.array([each.values[MEDIAN] for each in self.injections.values()]).reshape(-1, self.steps)
        return pd.DataFrame(medians.T, self.index, list(self.injections))

    @cached_property
    def net(self) -> Forecast:
        """The sum of `injections`. Arrays share one sky; their errors and the loads' are taken as unrelated."""
        loads, arrays, others = self._kinds
        total = self.series.get(TOTAL_LOAD) if len(loads) > 1 else None
        blocks = [each.values for each in (*([total] if total else loads.values()), *others.values())]
        blocks.append(
            sum(scope(self.site).constant_kw.values())
            + np.sum([np.zeros((len(SCORES), self.steps)), *(each.values for each in arrays.values())], 0)
        )
        values = np.sum(blocks, axis=0)[MEDIAN] + combined_offsets(np.array(blocks), 0.0)
        leading = total or next(iter(self.injections.values()), None)
        return Forecast(
            self.origin, self.site.step, values, "sum", (), leading.memory if leading else ErrorMemory()
        )

    def scenarios(self, count: int, seed: int = 0) -> dict[str, Array]:
        """Equally likely paths of all injections together, each of shape (count, steps).

        Loads err together as far as the band of their total shows, and arrays err as one.
        """
        rng = np.random.default_rng(seed)
        loads, arrays, others = self._kinds

        def draw(forecast: Forecast) -> Array:
            return forecast.memory.draw(count, self.steps, self.site.step, rng)

        scores = {name: draw(forecast) for name, forecast in (loads | others).items()}
        if arrays:
            scores |= dict.fromkeys(arrays, draw(next(iter(arrays.values()))))
        if len(loads) > 1:
            total = self.series[TOTAL_LOAD]
            whole, *widths = (each.values[HIGH] - each.values[LOW] for each in (total, *loads.values()))
            apart, together = np.square(widths).sum(), np.square(np.sum(widths, axis=0)).sum()
            share = float(np.clip((np.square(whole).sum() - apart) / max(together - apart, 1e-12), 0, 1))
            common = draw(total)
            scores |= {name: share**0.5 * common + (1 - share) ** 0.5 * scores[name] for name in loads}
        sources = {name: series for name, (series, _) in scope(self.site).injections.items()}
        none = np.zeros((count, self.steps))
        return {
            name: forecast.at_scores(scores.get(sources.get(name, ""), none))
            for name, forecast in self.injections.items()
        }

    @cached_property
    def notes(self) -> list[str]:
        """Each fallback once, with the series that it applies to."""
        affected: dict[str, list[str]] = {}
        for name, forecast in self.series.items():
            for note in forecast.notes:
                affected.setdefault(note, []).append(name)
        unmetered = [name for name, power_kw in scope(self.site).constant_kw.items() if power_kw]
        unmetered += [pv.name for pv in self.site.pv if scope(self.site).constant_kw.get(pv.name) == 0]
        if unmetered:
            affected["It has no meter, so its power in the site file stands in."] = unmetered
        return [f"Forecast of {_listed(names)}: {note}" for note, names in affected.items()]

    @cached_property
    def _kinds(self) -> tuple[dict[str, Forecast], dict[str, Forecast], dict[str, Forecast]]:
        """The series of the loads, of the arrays and of the other injections, each as consumption."""
        kinds: tuple[dict[str, Forecast], ...] = ({}, {}, {})
        sources = scope(self.site).injections
        for injection in self.site.injections():
            if injection.name in sources:
                series, factor = sources[injection.name]
                kind = 0 if isinstance(injection, Load) else 1 if isinstance(injection, PV) else 2
                kinds[kind][series] = self.series[series].scaled(-1 if factor < 0 else 1)
        return kinds[0], kinds[1], kinds[2]


def combined_offsets(values: Array, correlation: float) -> Array:
    """A sum's quantiles less its median, from its parts' quantiles, shape (parts, ..., levels, steps)."""
    offsets = values - values[..., [MEDIAN], :]
    variance = (1 - correlation) * np.square(offsets).sum(axis=0) + correlation * np.square(
        offsets.sum(axis=0)
    )
    return np.sign(SCORES)[:, None] * np.sqrt(variance)


def _listed(names: list[str]) -> str:
    more = len(names) - _NAMES_SHOWN
    return ", ".join(names) if more <= 1 else f"{', '.join(names[:_NAMES_SHOWN])} and {more} more"
