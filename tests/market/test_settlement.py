from collections import Counter
from decimal import Decimal

from hypothesis import given
from hypothesis import strategies as st

from gridtwin.market.dtdm.tariffs import Limit, Target
from gridtwin.market.settlement import Charge, Usage, adjustment, settle

CHARGES = [
    Charge("ramp", "utility", Target(1, 0.3, 0.1, -0.01)),
    Charge("capacity", "market", Limit(5, 9, 2, 1, 0.8, 0.05)),
]
amounts = st.floats(-1e4, 1e4)


def usages(element, account):
    return st.builds(
        Usage,
        st.just(element),
        st.just(account),
        amounts,
        st.floats(-2, 9),
        st.booleans(),
        st.sampled_from([[], CHARGES]),
    )


intervals = st.builds(
    settle, st.tuples(usages("a", "ann"), usages("b", "ann"), usages("c", "site")), usages("grid", "market")
)


def by_account(lines):
    totals = Counter()
    for line in lines:
        totals[line.account] += line.amount
    return totals


@given(intervals, intervals)
def test_settlements_and_adjustments_sum_to_exactly_zero(posted, right):
    correction = adjustment(posted, right)
    assert sum(line.amount for line in posted) == sum(line.amount for line in correction) == 0
    assert adjustment([*posted, *correction], right) == ()
    reached = by_account([*posted, *correction])
    assert all(
        abs(reached[account] - amount) < Decimal("0.001") for account, amount in by_account(right).items()
    )


def test_a_tariff_goes_from_its_bearer_to_its_collector_and_survives_storage():
    stored = [Charge.from_json(charge.to_json()) for charge in CHARGES]
    lines = settle([Usage("oven", "ann", 3, 0.2, charges=stored)], Usage("grid", "market", 3, 0.15))
    assert by_account(lines) == {
        "ann": Decimal("1.19"),
        "utility": Decimal("-1.04"),
        "market": Decimal("-0.15"),
    }
