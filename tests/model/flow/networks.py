"""Small and random networks for the flow's tests."""

import numpy as np

from gridtwin.schemas.network import Network


def line(name, start, end, km=1.0, **more):
    ends = {"name": name, "from_bus": start, "to_bus": end, "length_km": km}
    return ends | {"r_ohm_per_km": 0.4, "x_ohm_per_km": 0.3} | more


def buses(names, kv=11):
    return [{"name": name, "kv": kv} for name in names]


def two_buses(**more):
    """A 1 MW, 0.5 Mvar load behind 4 + j3 ohms at 11 kV."""
    document = {
        "grid": {"bus": "a"},
        "buses": buses("ab"),
        "lines": [line("ab", "a", "b", 10, rated_a=100)],
        "loads": [{"name": "load", "bus": "b", "power_kw": 1000, "reactive_kvar": 500}],
    }
    return Network(**document | more)


def random_balanced(seed):
    """A meshed network with every element that pandapower solves exactly."""
    rng = np.random.default_rng(seed)
    size = int(rng.integers(6, 30))
    names = [f"n{number}" for number in range(size)]
    pairs = [(names[rng.integers(number)], names[number]) for number in range(1, size)]
    pairs += [tuple(rng.choice(names, 2, replace=False).tolist()) for _ in range(rng.integers(4))]
    lines = [
        line(
            f"l{n}", *pair, rng.uniform(0.2, 1.5), c_nf_per_km=rng.uniform(0, 300), g_us_per_km=1, rated_a=300
        )
        for n, pair in enumerate(pairs)
    ]

    def kind():
        return str(rng.choice(["wye", "delta"]))

    def loads(places, kw):
        return [
            {
                "name": f"load {bus}",
                "bus": bus,
                "power_kw": rng.uniform(0, kw),
                "reactive_kvar": rng.uniform(-0.1, 0.5) * kw,
                "model": str(rng.choice(["constant_power", "constant_impedance"], p=[0.8, 0.2])),
            }
            for bus in places
        ]

    main = [{"bus": "hv", "kv": 33, "tap_changer": {"step": int(rng.integers(-4, 4))}}]
    main.append({"bus": "n0", "kv": 11.2, "lag_deg": float(rng.choice([0, 30, 150, 330, 7.5]))})
    three = [{"bus": names[-1], "kv": 11, "connection": kind()}, {"bus": "lv", "kv": 0.4}]
    three.append({"bus": "tertiary", "kv": 3.3, "connection": "delta", "tap_pu": 1.02})
    limits = {"min_kvar": -300, "max_kvar": 300} if seed % 2 else {}
    return Network(
        grid={"bus": "hv", "v_pu": 1.02, "angle_deg": 5} | ({"r_ohm": 0.3, "x_ohm": 2} if seed % 3 else {}),
        buses=buses([*names, "tie", "soft", "boosted"])
        + buses(["hv"], 33)
        + buses(["lv"], 0.4)
        + buses(["tertiary"], 3.3),
        lines=lines,
        transformers=[
            {
                "name": "main",
                "windings": main,
                "rated_kva": 8000,
                "no_load_loss_pct": 0.1,
                "magnetizing_pct": 0.4,
            },
            {
                "name": "three",
                "windings": three,
                "rated_kva": 1000,
                "r13_pct": 1.2,
                "x13_pct": 7,
                "r23_pct": 0.9,
                "x23_pct": 4,
            },
        ],
        regulators=[
            {
                "name": "reg",
                "from_bus": "n2",
                "to_bus": "boosted",
                "rated_kva": 2000,
                "steps": [5],
                "connection": kind(),
            }
        ],
        switches=[
            {"name": "ideal", "from_bus": "n1", "to_bus": "tie", "rated_a": 100},
            {"name": "soft", "from_bus": "tie", "to_bus": "soft", "r_ohm": 0.01, "x_ohm": 0.01},
            {"name": "open", "from_bus": "soft", "to_bus": "n4", "closed": False},
        ],
        capacitors=[{"name": "cap", "bus": "n3", "rated_kvar": 200, "rated_kv": 12, "connection": kind()}],
        reactors=[{"name": "coil", "bus": "n4", "r_ohm": 30, "x_ohm": 2000, "connection": kind()}],
        loads=loads([*names, "tie", "soft", "boosted", "lv", "tertiary", "hv"], 250),
        pv=[{"name": "pv", "bus": "n5", "rated_kw": 400, "output_kw": 350, "reactive_kvar": 40}],
        batteries=[{"name": "battery", "bus": "lv", "rated_kw": 99, "capacity_kwh": 99, "power_kw": -80}],
        generators=[
            {"name": "chp", "bus": names[-2], "rated_kw": 900, "output_kw": 500, "v_pu": 1.01} | limits
        ],
    )
