"""The examples in the docs run, and their links lead somewhere."""

import re
from pathlib import Path
from urllib.parse import unquote

import pytest

import fastdual as fd

ROOT = Path(__file__).resolve().parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
FENCE = re.compile(r"^( *)```(\w*)[^\n]*\n(.*?)^ *```", re.MULTILINE | re.DOTALL)

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def python_blocks(text):
    """The blocks to run, each padded so that tracebacks give the page's line numbers."""
    for block in FENCE.finditer(text):
        before = text[: block.start()]
        if block[2] in ("python", "py") and not before.rstrip().endswith("<!-- not run -->"):
            yield "\n" * (before.count("\n") + 1) + re.sub(f"(?m)^{block[1]}", "", block[3])


def anchors(text):
    headings = re.findall(r"(?m)^#+ +(.*)", FENCE.sub("", text))
    return {
        re.sub(r"[^\w -]", "", heading.strip().lower()).replace(" ", "-") for heading in headings
    }


def broken_links(page):
    prose = re.sub(r"`[^`]*`", "", FENCE.sub("", page.read_text(encoding="utf-8")))
    for link in re.findall(r"\]\((?![a-z]+:)([^)\s]+)", prose):
        path, _, anchor = unquote(link).partition("#")
        target = page.parent / path if path else page
        if not target.exists():
            yield link
        elif anchor and target.suffix == ".md":
            yield from [link] * (anchor not in anchors(target.read_text(encoding="utf-8")))


@each_page
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    names = {"__name__": "__main__"}
    for block in python_blocks(page.read_text(encoding="utf-8")):
        exec(compile(block, str(page), "exec"), names)


@each_page
def test_links_resolve(page):
    assert list(broken_links(page)) == []


def test_blocks_are_found_unless_marked():
    text = (
        "```python\na\n```\n<!-- not run -->\n```python\nb\n```\n```sh\nc\n```\n  ```py\n  d\n  ```"
    )
    assert list(python_blocks(text)) == ["\na\n", "\n" * 11 + "d\n"]


def test_broken_links_are_found(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(
        "# The `top`\n[a](#the-top) [b](page.md#gone) ![c](no.png) `[d](e)` [f](https://example.org)"
    )
    assert list(broken_links(page)) == ["page.md#gone", "no.png"]


def test_the_reference_lists_every_public_name():
    named = set(re.findall(r"`(\w+)", (ROOT / "docs/api.md").read_text(encoding="utf-8")))
    public = {*fd.__all__, *fd.io.__all__, *fd.methods.__all__} - {"io", "methods"}
    assert public - named == set()
