"""The examples in the README, the manual and the docstrings run as they are written."""

import doctest
import os
import re
import subprocess
import sysconfig
import textwrap
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

import sketchtt

ROOT = Path(__file__).resolve().parents[1]
PACKAGE = Path(sketchtt.__file__).parent
FENCE = re.compile(r"^ *```(?P<language>\S*)[^\n]*\n(?P<code>.*?)^ *```$", re.MULTILINE | re.DOTALL)


def examples(page):
    """Return the language, first line number and code of each block to run."""
    # The shell blocks of other pages install, test or benchmark the project.
    languages = ("python", "bash") if page.name == "command.md" else ("python",)
    text = page.read_text(encoding="utf-8")
    return [
        (block["language"], text.count("\n", 0, block.start("code")) + 1, textwrap.dedent(block["code"]))
        for block in FENCE.finditer(text)
        if block["language"] in languages
    ]


def modules_with_examples():
    sources = (path for path in sorted(PACKAGE.rglob("*.py")) if ">>>" in path.read_text(encoding="utf-8"))
    names = (".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts) for path in sources)
    return [name.removesuffix(".__init__") for name in names]


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", sysconfig.get_path("scripts"), prepend=os.pathsep)
    monkeypatch.setenv("MPLBACKEND", "agg")


@pytest.mark.parametrize(
    "page",
    [page for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))) if examples(page)],
    ids=lambda page: page.name,
)
def test_page(page):
    namespace = {"__name__": "__main__"}
    for language, line, code in examples(page):
        if language == "python":
            # The padding makes a traceback give the page's own line numbers.
            exec(compile("\n" * (line - 1) + code, str(page), "exec"), namespace)
        else:
            shell = subprocess.run(["bash", "-e", "-c", code], stdin=subprocess.DEVNULL, timeout=300)
            assert shell.returncode == 0, f"the block at {page.name}:{line} failed"


@pytest.mark.parametrize("name", modules_with_examples())
def test_docstrings(name):
    failed, attempted = doctest.testmod(import_module(name), extraglobs={"np": np}, verbose=False)
    assert attempted > 0
    assert failed == 0
