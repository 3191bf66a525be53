"""The docs' examples run, their links lead somewhere, and they cover what is public."""

import re
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

import pytest
from public_surface import PACKAGES, parsers

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def text_of(page):
    return (ROOT / "docs" / page).read_text(encoding="utf-8")


def run_examples(page):
    names = {}
    for block in re.findall(r"```python\n(.*?)```", text_of(page), re.DOTALL):
        if "import anndata" not in block or find_spec("anndata"):  # CI runs this again with it.
            exec(block, names)
    return names


def test_the_python_pages_run(monkeypatch):
    monkeypatch.chdir(ROOT)
    names = run_examples("guides/python.md")
    assert len(names["egenes"]) >= 10 and names["found"].pvalue.shape == (20, 50)
    assert run_examples("reference/python-api.md")["markers"].calls.shape[1] == 10


def names_defined(text):
    """Those in the first cell of a table's row. A mention in passing, or within a longer name, won't do."""
    cells = re.findall(r"^\| (.*?) \|", text, re.MULTILINE)
    return {name for cell in cells for name in re.findall(r"`(\w+)[`(]", cell)}


@pytest.mark.parametrize("package", PACKAGES)
def test_every_public_name_is_there_and_has_its_row_in_the_reference(package):
    module, defined = import_module(package), names_defined(text_of("reference/python-api.md"))
    assert [name for name in module.__all__ if getattr(module, name) is None or name not in defined] == []


def test_a_name_is_not_defined_by_a_mention():
    assert names_defined("Use `pool`.\n| `ResultError`, `check(scan)` | As `export` does |") == {
        "ResultError",
        "check",
    }


def test_every_flag_is_in_the_reference():
    flags = {flag for _, parser in parsers() for action in parser._actions for flag in action.option_strings}
    pages = "".join(page.read_text(encoding="utf-8") for page in (ROOT / "docs/reference").glob("*.md"))
    assert flags - {"-h"} - set(re.findall(r"--[a-z0-9-]+", pages)) == set()


def test_the_docs_that_the_source_cites_exist():
    sources = [path for ending in ("py", "hpp", "cpp") for path in ROOT.glob(f"krux_*/**/*.{ending}")]
    cited = {
        name for path in sources for name in re.findall(r"docs/\S+?\.md", path.read_text(encoding="utf-8"))
    }
    assert cited and [name for name in cited if not (ROOT / name).is_file()] == []


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists() and (not anchor or anchor in anchors(target)), f"{path}#{anchor}"
    assert page.name == "README.md" or str(page.relative_to(ROOT)) in PAGES[0].read_text(encoding="utf-8")
