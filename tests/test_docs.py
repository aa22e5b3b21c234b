"""Runs the manual's `python` and `sh` blocks, a page at a time, beside the example case."""

import os
import re
import subprocess
import sys
from pathlib import Path
from textwrap import dedent

import pytest

import cutwater
from cutwater.hydro.example import write_example

ROOT = Path(__file__).resolve().parents[1]
FENCE = re.compile(r"^( *)```(\w*)[^\n]*\n(.*?)^\1```$", re.MULTILINE | re.DOTALL)


def blocks(page):
    """The language and code of each block, padded so that an error gives the page's line."""
    text = page.read_text("utf-8")
    # The README's commands install Cutwater.
    languages = ("python",) if page.name == "README.md" else ("python", "sh")
    return [
        (found[2], "\n" * text.count("\n", 0, found.start(3)) + dedent(found[3]))
        for found in FENCE.finditer(text)
        if found[2] in languages
    ]


PAGES = [page for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))) if blocks(page)]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_blocks_of_a_page_run(page, tmp_path, monkeypatch):
    write_example(tmp_path / "my-case")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    namespace = {"__name__": "__main__"}
    for language, code in blocks(page):
        if language == "python":
            exec(compile(code, page, "exec"), namespace)
        else:
            shell = ["bash", "-euo", "pipefail", "-c", code, page.name]
            subprocess.run(shell, stdin=subprocess.DEVNULL, check=True, timeout=300)


def test_the_reference_has_every_public_name():
    documented = re.findall(r"^::: cutwater\.(\w+)$", (ROOT / "docs/api.md").read_text("utf-8"), re.MULTILINE)
    assert sorted(documented) == sorted(cutwater.__all__)
