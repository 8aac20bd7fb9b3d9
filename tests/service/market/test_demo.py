from gridtwin.service.market.published import node_prices


def test_the_demos_congested_transformer_separates_prices(demo):
    prices = {row.node: row for row in node_prices(demo)}
    assert prices["innovation-lv"].total > 1.1 * prices["innovation-mv"].total
    assert {node for node, row in prices.items() if row.congestion > 1e-6} == {
        "innovation-lv",
        "start-up-offices-board",
        "biotech-labs-board",
        "cold-store-board",
    }
