"""The examples in the README, the manual and the docstrings run as they are written."""

import doctest
import inspect
import os
import re
import subprocess
import sysconfig
import textwrap
from pathlib import Path

import numpy as np
import pytest

import sketchtt

ROOT = Path(__file__).resolve().parents[1]
PACKAGE = Path(sketchtt.__file__).parent
FENCE = re.compile(r"^ *```(?P<language>\S*)[^\n]*\n(?P<code>.*?)^ *```$", re.MULTILINE | re.DOTALL)
NUMBER = re.compile(r"\d+(?:\.\d+)?")


def examples(page):
    """Return the language, first line number and text of each block to run, or of what it prints."""
    text = page.read_text(encoding="utf-8")
    return [
        (block["language"], text.count("\n", 0, block.start("code")) + 1, textwrap.dedent(block["code"]))
        for block in FENCE.finditer(text)
        if block["language"] in ("python", "bash", "output")
    ]


def assert_alike(printed, quoted):
    """Another processor rounds differently, which can move a rank, so numbers need only be close."""
    assert NUMBER.sub("", printed).split() == NUMBER.sub("", quoted).split()
    numbers = [[float(number) for number in NUMBER.findall(text)] for text in (printed, quoted)]
    assert numbers[0] == pytest.approx(numbers[1], rel=0.2, abs=0.011)


def docstrings_with_examples():
    """Public names have the package as their module, so doctest cannot find them from their files."""
    public = {name: getattr(sketchtt, name) for name in sketchtt.__all__} | {
        f"codecs.{name}": getattr(sketchtt.codecs, name, None) for name in ("encoding",)
    }
    finder = doctest.DocTestFinder()
    found = (
        finder.find(item, name, module=item if inspect.ismodule(item) else False, globs={})
        for name, item in public.items()
    )
    return {test.name: test for tests in found for test in tests if test.examples}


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
def test_page(page, capsys):
    namespace = {"__name__": "__main__"}
    for language, line, code in examples(page):
        if language == "output":
            assert_alike(capsys.readouterr().out, code)
        elif language == "python":
            # The padding makes a traceback give the page's own line numbers.
            exec(compile("\n" * (line - 1) + code, str(page), "exec"), namespace)
        else:
            shell = subprocess.run(["bash", "-e", "-c", code], stdin=subprocess.DEVNULL, timeout=300)
            assert shell.returncode == 0, f"the block at {page.name}:{line} failed"


@pytest.mark.parametrize("name", docstrings_with_examples())
def test_docstrings(name):
    test = docstrings_with_examples()[name]
    test.globs = {**vars(sketchtt), "np": np}
    assert doctest.DocTestRunner(verbose=False).run(test).failed == 0


def test_every_example_in_the_source_is_run():
    written = sum(path.read_text(encoding="utf-8").count(">>> ") for path in PACKAGE.rglob("*.py"))
    assert sum(len(test.examples) for test in docstrings_with_examples().values()) == written
