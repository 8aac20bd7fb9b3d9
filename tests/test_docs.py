"""The manual is current, and its links lead somewhere."""

import re
import runpy

from gridtwin.schemas.validation import parse_site

from .test_layers import ROOT

PAGES = [ROOT / "README.md", *(ROOT / "docs").rglob("*.md"), *(ROOT / "examples").rglob("*.md")]


def test_the_generated_reference_is_current():
    pages = runpy.run_path(str(ROOT / "scripts" / "write_reference.py"))["pages"]()
    stale = [
        name
        for name, content in pages.items()
        if (ROOT / "docs" / name).read_text(encoding="utf-8") != content
    ]
    assert stale == [], "run `make docs`"


def test_every_link_leads_to_a_file():
    links = [
        (page, link)
        for page in PAGES
        for link in re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8"))
    ]
    assert len(links) > 20
    assert [f"{page.name}: {link}" for page, link in links if not (page.parent / link).exists()] == []


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    assert [page.name for page in (ROOT / "docs").glob("*.md") if f"docs/{page.name}" not in readme] == []


def test_the_first_site_in_the_manual_is_valid():
    text = (ROOT / "docs" / "site.md").read_text(encoding="utf-8")
    assert list(parse_site(re.search(r"```json\n(.*?)```", text, re.S)[1]).series()) == ["building.power_kw"]
