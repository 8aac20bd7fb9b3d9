"""Schemathesis against every route: whatever is sent, the server does not fail."""

import os
from contextlib import suppress

import pytest
import schemathesis
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from hypothesis.errors import Unsatisfiable
from schemathesis import GenerationMode
from schemathesis.core.control import SkipTest

from gridtwin.schemas.time import iso
from gridtwin.service.cycle.runner import run_cycle

from ..test_cycle import Clock, starter  # noqa: F401

EXAMPLES = int(os.environ.get("GRIDTWIN_FUZZ_EXAMPLES", 8))
PARTS = 4
KNOWN = {"series": "building.power_kw", "element": "battery", "account": "site"}


@pytest.mark.parametrize("part", range(PARTS))
def test_no_request_causes_a_server_error(starter, api, part):  # noqa: F811
    twin = starter(Clock())
    run_cycle(twin)
    client = api(twin, "admin")
    document = client.get("/openapi.json").json()
    operations = [result.ok() for result in schemathesis.openapi.from_dict(document).get_all_operations()]
    assert len(operations) > 40
    failures = {}
    for operation in operations[part::PARTS]:
        for mode in GenerationMode:

            @settings(max_examples=EXAMPLES, phases=[Phase.generate])
            @given(case=operation.as_strategy(generation_mode=mode), plausible=st.booleans())
            def send(case, plausible):
                request = case.as_transport_kwargs(base_url="http://127.0.0.1")
                request.pop("cookies", None)
                if isinstance(request.get("data"), bytes | str):
                    request["content"] = request.pop("data")
                if plausible and isinstance(
                    request["params"], dict
                ):  # so that requests get past the first look-up
                    real = KNOWN | {"start": iso(twin.now() - 9 * twin.site.step)}
                    request["params"] |= {name: real[name] for name in real.keys() & request["params"].keys()}
                try:
                    prepared = client.build_request(**request)
                except (ValueError, TypeError, AttributeError):  # HTTP cannot carry it
                    return
                try:
                    response = client.send(prepared)
                    assert response.status_code < 500 or response.json()["problems"]
                except Exception as error:
                    failures[case.operation.label] = f"{error!r:.300} for {request!r:.600}"

            with suppress(SkipTest, Unsatisfiable):  # a route with no parameters has no wrong ones
                send()
    assert failures == {}
