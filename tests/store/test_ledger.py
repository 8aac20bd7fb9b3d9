from datetime import UTC, datetime
from decimal import Decimal

import psycopg
import pytest

from gridtwin.schemas.ledger import Entry, LedgerLine, money
from gridtwin.service.sites import remove_site
from gridtwin.store import ledger

NOON = datetime(2026, 1, 5, 12, tzinfo=UTC)


def payment(key, amount):
    return Entry(
        key, "settlement", NOON, (LedgerLine("tenant", money(amount)), LedgerLine("site", -money(amount)))
    )


def test_an_entry_is_posted_once_and_exactly(db, make_twin):
    twin = make_twin()
    with db.transaction() as connection:
        posted = [ledger.post(connection, twin.site_id, payment(key, 0.1), NOON) for key in "abca"]
        assert posted == [True, True, True, False]
        assert ledger.balances(connection, twin.site_id) == {
            "site": Decimal("-0.3"),
            "tenant": Decimal("0.3"),
        }
        assert ledger.balances(connection, twin.site_id, end=NOON) == {}
        assert [line.key for line in ledger.lines(connection, twin.site_id, account="tenant")] == list("abc")


def test_an_unbalanced_entry_cannot_be_made():
    with pytest.raises(ValueError, match=r"sums to 0\.000001"):
        Entry("a", "settlement", NOON, (LedgerLine("tenant", money(1.000001)), LedgerLine("site", money(-1))))


@pytest.mark.parametrize(
    "statement",
    [
        "UPDATE ledger_lines SET amount = -amount",
        "DELETE FROM ledger_lines",
        "DELETE FROM ledger_entries",
        "INSERT INTO ledger_lines SELECT id, 9, 'x', 1, 'energy' FROM ledger_entries",
    ],
)
def test_the_database_itself_guards_the_ledger_until_its_site_is_removed(db, make_twin, statement):
    twin = make_twin()
    with db.transaction() as connection:
        ledger.post(connection, twin.site_id, payment("a", 5), NOON)
    with pytest.raises(psycopg.errors.CheckViolation), db.transaction() as connection:
        connection.execute(statement)
    remove_site(db, "test", "a person")
    with db.transaction() as connection:
        assert connection.execute("SELECT count(*) FROM ledger_lines").fetchone() == (0,)
