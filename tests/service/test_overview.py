"""The overview of sites that have little in them."""

import pytest

from gridtwin.service.cycle.runner import run_cycle
from gridtwin.service.overview import overview

BATTERY = {"batteries": [{"name": "store", "rated_kw": 10, "capacity_kwh": 20}]}
GRID_METER = {"sources": [{"kind": "push", "name": "meter", "points": [{"element": "grid"}]}]}


@pytest.mark.parametrize("document", [{}, BATTERY, GRID_METER, BATTERY | GRID_METER])
def test_a_site_with_nothing_to_bill_still_shows_its_health(make_twin, document):
    twin = make_twin(document)
    assert overview(twin).health == "starting"
    run_cycle(twin)
    now = overview(twin)
    assert (now.health, now.flows.grid_kw) == ("ok", 0)
