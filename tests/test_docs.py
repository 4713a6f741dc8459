"""The manual's code runs, and its links lead somewhere."""

import doctest
import re
import runpy
from pathlib import Path

import pytest

import optuna_arlch.cma.arlch
import optuna_arlch.feasible
import optuna_arlch.sampler
from tests.helpers import skip_if_it_cannot_run

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name
)
@pytest.mark.filterwarnings("error::UserWarning")
def test_code_blocks_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    script = tmp_path / "page.py"
    code = "\n".join(blocks(page))
    skip_if_it_cannot_run(code)
    script.write_text(code, "utf-8")
    names = runpy.run_path(str(script))
    assert {"ARLCH", "ARLCHSampler", "FeasibleSampler"} & names.keys()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_resolve(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


@pytest.mark.parametrize(
    "module", [optuna_arlch.sampler, optuna_arlch.feasible, optuna_arlch.cma.arlch]
)
def test_docstring_examples(module):
    failed, attempted = doctest.testmod(module)
    assert attempted and not failed
