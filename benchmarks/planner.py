"""A 96-step re-plan, against building and solving the same problem in PyPSA.

    python benchmarks/planner.py

One battery with wear behind one meter, at 15-minute steps, under time-of-use prices and a demand charge with a
peak so far. Both sides start from plain arrays, use HiGHS, and must reach the same cost.
"""

import logging
import statistics
import time
import warnings
from datetime import timedelta

import numpy as np
import pandas as pd
import pypsa

from gridtwin.control.planner.cost import plan_costs
from gridtwin.control.planner.devices import STEADINESS
from gridtwin.control.planner.planner import make_plan
from gridtwin.control.planner.problem import DeviceStates, Problem
from gridtwin.schemas.validation import parse_site

STEP, HOURS = timedelta(minutes=15), 0.25
INDEX = pd.date_range("2026-03-03", periods=96, freq=STEP, tz="UTC")
RATED_KW, CAPACITY_KWH, EFFICIENCY, WEAR, DEMAND_PRICE, PEAK_SO_FAR_KW = 400, 1600, 0.95, 0.02, 14, 1150
PRICE = np.where((INDEX.hour >= 16) & (INDEX.hour < 21), 0.24, 0.10)
SITE = parse_site(
    {
        "format_version": 1,
        "name": "benchmark",
        "timezone": "UTC",
        "loads": [{"name": "load"}],
        "batteries": [
            {
                "name": "battery",
                "rated_kw": RATED_KW,
                "capacity_kwh": CAPACITY_KWH,
                "min_soc": 0,
                "wear_per_kwh": WEAR,
            }
        ],
        "tariff": {
            "price_per_kwh": 0.10,
            "periods": [
                {"name": "peak", "price_per_kwh": 0.24, "hours": [{"start": "16:00", "end": "21:00"}]}
            ],
            "demand_charges": [{"price_per_kw": DEMAND_PRICE}],
        },
    }
)
PAST_KW = pd.Series(float(PEAK_SO_FAR_KW), INDEX - timedelta(days=1))


def ours(load_kw, stored_kwh):
    states = DeviceStates({"battery": stored_kwh})
    problem = Problem(SITE, STEP, pd.DataFrame({"load": load_kw}, INDEX), states=states, past_grid_kw=PAST_KW)
    return problem, make_plan(problem)


def peer(load_kw, stored_kwh):
    network = pypsa.Network()
    network.set_snapshots(INDEX.tz_localize(None))
    network.snapshot_weightings.loc[:, :] = HOURS
    network.add("Bus", "site")
    network.add("Load", "load", bus="site", p_set=load_kw)
    grid = {"p_nom_extendable": True, "p_nom_min": PEAK_SO_FAR_KW, "capital_cost": DEMAND_PRICE}
    network.add("Generator", "grid", bus="site", marginal_cost=PRICE, **grid)
    network.add(
        "StorageUnit",
        "battery",
        bus="site",
        p_nom=RATED_KW,
        max_hours=CAPACITY_KWH / RATED_KW,
        efficiency_store=EFFICIENCY,
        efficiency_dispatch=EFFICIENCY,
        state_of_charge_initial=stored_kwh,
        marginal_cost=WEAR,
    )
    model = network.optimize.create_model()
    power = model["StorageUnit-p_store"] - model["StorageUnit-p_dispatch"]
    rise = model.add_variables(lower=0, coords=model["StorageUnit-p_store"].coords, name="rise")
    model.add_constraints(rise - power + power.shift(snapshot=1) >= 0, name="steady")
    changes = 2 * rise.sum() - power.isel(snapshot=[-1]).sum()
    end = model["StorageUnit-state_of_charge"].isel(snapshot=[-1]).sum()
    model.objective = model.objective.expression + changes * (STEADINESS * PRICE.max()) - end * PRICE.mean()
    network.optimize.solve_model(solver_name="highs", io_api="direct", output_flag=False)
    return network


def peer_cost(network, stored_kwh):
    grid_kw, battery = network.generators_t.p["grid"].to_numpy(), network.storage_units_t
    bill = HOURS * grid_kw @ PRICE + DEMAND_PRICE * max(grid_kw.max() - PEAK_SO_FAR_KW, 0)
    gained_kwh = battery.state_of_charge["battery"].iloc[-1] - stored_kwh
    return bill + WEAR * HOURS * battery.p_dispatch["battery"].sum() - gained_kwh * PRICE.mean()


def timed(function, *arguments):
    began = time.process_time()
    result = function(*arguments)
    return time.process_time() - began, result


def main():
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    rng, times = np.random.default_rng(0), []
    for _ in range(11):
        load_kw = 1000 + 400 * np.sin((np.arange(96) - 30) * np.pi / 48) + rng.normal(0, 30, 96)
        stored_kwh = rng.uniform(200, 1400)
        our_s, (problem, plan) = timed(ours, load_kw, stored_kwh)
        peer_s, network = timed(peer, load_kw, stored_kwh)
        np.testing.assert_allclose(
            plan_costs(problem, plan)[0].total, peer_cost(network, stored_kwh), rtol=1e-4
        )
        times.append((our_s, peer_s))
    our_s, peer_s = (statistics.median(side) for side in zip(*times[1:], strict=True))
    print(
        f"gridtwin {our_s * 1000:.1f} ms, PyPSA {pypsa.__version__} {peer_s * 1000:.0f} ms of CPU, the same cost"
    )
    print(f"ratio {peer_s / our_s:.0f} (target 50)")


if __name__ == "__main__":
    main()
