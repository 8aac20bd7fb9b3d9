"""The layer table of docs/architecture.md, held against the imports."""

import ast
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
MAY_IMPORT = {
    "schemas": set(),
    "store": {"schemas"},
    "ingest": {"schemas"},
    "model": {"schemas"},
    "market": {"schemas", "model"},
    "control": {"schemas", "model", "market"},
    "service": {"schemas", "store", "ingest", "model", "market", "control"},
    "dashboard": {"schemas", "service"},
    "cli": {"schemas", "store", "ingest", "model", "market", "control", "service", "dashboard"},
}
IMPURE = {"psycopg", "psycopg_pool", "httpx", "socket", "urllib", "requests"}


def imports(file):
    """The full name of everything that a source file imports."""
    package = ["gridtwin", *file.relative_to(ROOT).parts[:-1]]
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) - node.level + 1] if node.level else []
            module = node.module.split(".") if node.module else []
            yield from ([*base, *module, alias.name] for alias in node.names)


def offences(layer, is_wrong):
    files = list((ROOT / layer).rglob("*.py"))
    assert files
    return [
        f"{file.relative_to(ROOT)}: {'.'.join(name)}"
        for file in files
        for name in imports(file)
        if is_wrong(name)
    ]


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_a_layer_imports_only_those_below_it(layer):
    assert (
        offences(layer, lambda name: name[0] == "gridtwin" and name[1] not in {layer, *MAY_IMPORT[layer]})
        == []
    )


@pytest.mark.parametrize("layer", ["model", "market", "control"])
def test_the_pure_layers_use_no_database_or_network(layer):
    assert offences(layer, lambda name: name[0] in IMPURE) == []


@pytest.mark.parametrize("layer", sorted(set(MAY_IMPORT) - {"store"}))
def test_only_the_store_talks_to_postgresql(layer):
    assert offences(layer, lambda name: name[0].startswith("psycopg")) == []


def test_relative_imports_are_resolved():
    assert ["gridtwin", "store", "database", "Database"] in list(imports(ROOT / "service" / "twin.py"))
