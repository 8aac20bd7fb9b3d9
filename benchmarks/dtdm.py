"""The DTDM on the 71-node case at a grid of 1e-4 kWh: speed against real time, scaling, and memory.

python benchmarks/dtdm.py DATA
"""

import runpy
import sys
import time
import tracemalloc
from dataclasses import replace
from pathlib import Path

import numpy as np

from gridtwin.market.dtdm import scenarios
from gridtwin.market.dtdm.simulation import simulate
from gridtwin.service.studies.kinds.dtdm_scenarios import Case, minute_inputs

SETTINGS = scenarios.settings()


def seconds(tree, run):
    began = time.process_time()
    simulate(tree, run)
    return time.process_time() - began


def working_memory_mb(tree, run):
    """The peak of what a run allocates, less its results, and the results."""
    tracemalloc.start()
    record = simulate(tree, run)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    results = sum(value.nbytes for value in vars(record).values() if isinstance(value, np.ndarray))
    return (peak - results) / 1e6, results / 1e6


def main(data):
    example = runpy.run_path(str(Path(__file__).parent.parent / "examples/dtdm/fontana.py"))
    homes, wholesale = minute_inputs(Case(**example["case"](data)))

    def build(number, steps=4320, **shape):
        tree, run = scenarios.build(SETTINGS[number], homes, wholesale, **shape)
        return tree, replace(run, steps=steps)

    seconds(*build("5.3", 5))
    for number in ("2.3", "5.3"):
        tree, run = build(number)
        taken = seconds(tree, run)
        speed = 60 * run.steps / taken
        print(f"run {number}, {len(tree.nodes) + 1} nodes: {taken:.1f} s, {speed:,.0f} times real time")

    small = min(seconds(*build("2.3", 60)) for _ in range(3))
    for label, shape in (
        ("ten feeders", {"feeders": 10}),
        ("one feeder ten times as long", {"transformers": 40}),
    ):
        tree, run = build("2.3", 60, **shape)
        ratio = min(seconds(tree, run) for _ in range(2)) / small
        print(f"{label}, {len(tree.nodes) + 1} nodes: {ratio:.1f} times the cost")

    for steps in (60, 600):
        working, results = working_memory_mb(*build("2.3", steps))
        print(f"{steps} minutes: {working:.2f} MB beside {results:.2f} MB of results")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]))
