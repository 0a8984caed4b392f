"""Every block of code in the docs runs, and every link leads somewhere.

A page's blocks run in order, in a copy of docs/samples. `make` and `pip` would set up environments
and run these tests again, so their lines are only checked against the Makefile and the extras.
"""

import ast
import os
import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path
from urllib.parse import unquote

import pytest

from fastdual._cli import main
from tests.released.record import modules

ROOT = Path(__file__).resolve().parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
FENCE = re.compile(r"^( *)```([^\n]*)\n(.*?)^ *```", re.MULTILINE | re.DOTALL)
NOT_CODE = {"text", "{toctree}", "{eval-rst}"}

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(text):
    """Each block's language, and its code padded so that tracebacks give the page's lines."""
    for block in FENCE.finditer(text):
        if block[2] not in NOT_CODE:
            padding = "\n" * (text.count("\n", 0, block.start()) + 1)
            yield block[2], padding + re.sub(f"(?m)^{block[1]}", "", block[3])


def run_line(line):
    """A comment such as ``# exits 3`` gives the status that is expected."""
    expected = int(status[1]) if (status := re.search(r"# exits (\d+)", line)) else 0
    match shlex.split(line, comments=True):
        case []:
            pass
        case ["fastdual", *arguments]:
            assert main(arguments) == expected, line
        case ["make", *arguments]:
            subprocess.run(["make", "--dry-run", *arguments], cwd=ROOT, check=True)
        case ["pip", "install", *_, source] | ["pip", "wheel", *_, source]:
            extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
            asked = re.findall(r"\w+", "".join(re.findall(r"\[.*\]", source)))
            assert set(asked) <= set(extras["optional-dependencies"]), line
            assert re.match(r"\.|.*git\+|.*\.whl", source), "a bare name would come from PyPI"
        case _:
            paths = {
                "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
                "PYTHONPATH": str(ROOT),
            }
            done = subprocess.run(line, shell=True, env=os.environ | paths, timeout=600)
            assert done.returncode == expected, line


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
        if path.startswith("gallery/"):  # which the site makes from examples/
            target = ROOT / "examples" / Path(path).with_suffix(".py").name.replace("index.py", "")
        if not target.exists():
            yield link
        elif anchor and target.suffix == ".md":
            yield from [link] * (anchor not in anchors(target.read_text(encoding="utf-8")))


@each_page
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(ROOT / "docs/samples", tmp_path / "samples"))
    monkeypatch.setenv("MPLBACKEND", "Agg")
    names = {"__name__": "__main__"}
    for language, code in blocks(page.read_text(encoding="utf-8")):
        assert language in ("python", "sh"), f"a block in {language!r} cannot be run"
        if language == "sh":
            for line in code.replace("\\\n", "").splitlines():
                run_line(line)
            continue
        # A block that starts with a file's name, as in `# job.py`, is saved for later commands.
        if saved := re.match(r"\s*# (\w+\.py)\n", code):
            Path(saved[1]).write_text(code)
        else:
            exec(compile(code, str(page), "exec"), names)


@each_page
def test_links_resolve(page):
    assert list(broken_links(page)) == []


def test_blocks_are_found():
    text = "```python\na\n```\n```text\nb\n```\n  ```sh\n  c\n  ```"
    assert list(blocks(text)) == [("python", "\na\n"), ("sh", "\n" * 7 + "c\n")]


@pytest.mark.parametrize(
    "line", ["fastdual skim no.csv", "pip install fastdual", "pip install .[no]"]
)
def test_a_wrong_command_is_found(line):
    with pytest.raises(AssertionError):
        run_line(line)


def test_broken_links_are_found(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(
        "# The `top`\n[a](#the-top) [b](page.md#gone) ![c](no.png) `[d](e)` [f](https://example.org)"
    )
    assert list(broken_links(page)) == ["page.md#gone", "no.png"]


def test_the_reference_covers_every_public_name():
    listed = set(re.findall(r"(?m)[ ~](fastdual\.\S+)$", (ROOT / "docs/api.md").read_text("utf-8")))
    public = {f"{home.__name__}.{name}" for home in modules() for name in home.__all__}
    assert public - {home.__name__ for home in modules()} == listed


def test_troubleshooting_quotes_real_messages():
    trees = (ast.parse(path.read_text("utf-8")) for path in ROOT.glob("fastdual/**/*.py"))
    nodes = (node for tree in trees for node in ast.walk(tree) if isinstance(node, ast.Constant))
    written = "\n".join(str(node.value) for node in nodes)
    cells = re.findall(r'(?m)^\| ("[^|]*)', (ROOT / "docs/troubleshooting.md").read_text("utf-8"))
    quoted = re.findall(r'"([^"]+)"', "".join(cells))
    assert quoted and [words for words in quoted if words not in written] == []
