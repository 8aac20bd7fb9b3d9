from dataclasses import replace

import numpy as np
import pytest

from gridtwin.model.learned.thermal import fit_zone
from gridtwin.schemas.errors import InputError

from .zones import TRUE, simulate


@pytest.fixture(scope="module")
def house():
    return simulate(0)


@pytest.mark.parametrize(("seed", "sampled"), [(0, False), (1, False), (2, True)])
def test_known_parameters_are_recovered_and_a_held_out_week_beats_persistence(seed, sampled):
    fit = fit_zone(simulate(seed, sampled=sampled))
    for name, true in TRUE.items():
        found = getattr(fit.model, name)
        assert found == pytest.approx(true, rel=0.15 if name in ("air_kwh_per_k", "solar_m2") else 0.06)
        assert abs(found - true) < 3.5 * fit.standard_errors[name] < 0.3 * true
    assert fit.held_out_days == 7
    assert fit.mae_c < 0.5 * fit.persistence_mae_c
    assert not fit.notes


def test_gaps_are_worked_around(house):
    indoor, heat = house.indoor_c.copy(), house.heat_kw.copy()
    indoor[np.random.default_rng(0).random(len(indoor)) < 0.03] = np.nan
    heat[500:700] = heat[2400:2410] = np.nan
    fit = fit_zone(replace(house, indoor_c=indoor, heat_kw=heat))
    assert fit.model.envelope_kw_per_k == pytest.approx(TRUE["envelope_kw_per_k"], rel=0.06)
    assert fit.model.mass_kwh_per_k == pytest.approx(TRUE["mass_kwh_per_k"], rel=0.06)


def test_a_model_that_explains_nothing_is_not_passed_off_as_one(house):
    drift = 22 + np.cumsum(np.random.default_rng(0).normal(0, 0.05, len(house.indoor_c)))
    assert fit_zone(replace(house, indoor_c=drift)).notes


def test_a_history_that_cannot_show_the_response_is_refused(house):
    with pytest.raises(InputError, match="never changes"):
        fit_zone(replace(house, heat_kw=0 * house.heat_kw))
    with pytest.raises(InputError, match=r"needs 3 days.*There are 2\.0"):
        fit_zone(simulate(0, days=2))
