import random
from collections import Counter

from hypothesis import given
from hypothesis import strategies as st

from gridtwin.dashboard.pages.network.diagram import diagram_elements
from gridtwin.dashboard.pages.network.layout import holders, lay_out
from gridtwin.dashboard.pages.network.scene import Scene
from gridtwin.schemas.network import Network


def network(size, loops, seed):
    """A random tree with some loops, open switches and loose buses."""
    rng = random.Random(seed)
    ends = [(rng.randrange(max(0, n - 4), n), n) for n in range(1, size) if rng.random() < 0.98]
    ends += [rng.sample(range(size), 2) for _ in range(loops)]
    return Network(
        grid={"bus": "0"},
        buses=[{"name": str(n), "kv": 0.4} for n in range(size)],
        switches=[
            {"name": f"s{k}", "from_bus": str(a), "to_bus": str(b), "closed": rng.random() < 0.9}
            for k, (a, b) in enumerate(ends)
        ],
        loads=[{"name": f"l{n}", "bus": str(rng.randrange(size))} for n in range(size // 2)],
    )


@given(st.integers(2, 90), st.integers(0, 4), st.integers(0, 999))
def test_everything_is_drawn_and_nothing_overlaps(size, loops, seed):
    drawn = network(size, loops, seed)
    bars = lay_out(drawn)
    assert sorted(bus for bar in bars for bus in bar.buses) == sorted(bus.name for bus in drawn.buses)
    taps = Counter()
    cells = []
    for bar in bars:
        last = max((tap.row for tap in bar.taps), default=bar.row)
        cells += [(bar.column, row) for row in range(bar.row, last + 1)]
        for tap in bar.taps:
            taps[tap.element.name] += 0.5 if tap.other_end else 1
            assert tap.child is None or (tap.child.column, tap.child.row) == (bar.column + 1, tap.row)
            cells += [] if tap.child else [(bar.column + 1, tap.row)]
    assert taps == {element.name: 1 for element in (*drawn.switches, *drawn.loads)}
    assert len(cells) == len(set(cells))
    identifiers = [item["data"]["id"] for item in diagram_elements(Scene(drawn, None, {}), "voltage", ())]
    assert len(identifiers) == len(set(identifiers))


def test_800_buses_with_no_groups_fold_to_a_screenful():
    large = network(800, 0, 1)
    bars = lay_out(large, {group for chain in holders(large).values() for group in chain})
    assert 10 < len(bars) < 60
    assert sum(len(bar.buses) for bar in bars) == 800
