import re
from pathlib import Path

import pytest

import optuna_arlch

LAYERS = [
    "visualization",
    "analysis",
    "region",
    "best",
    "sampler",
    "feasible",
    "guarded",
    "pickles",
    "adapters",
    "search",
    "guard",
    "storage",
    "space",
    "constraints",
    "acquisition",
    "models",
    "cma",
    "numerics",
]
PACKAGE = Path(optuna_arlch.__file__).parent


def source_of(layer):
    files = [*PACKAGE.glob(f"{layer}.py"), *PACKAGE.glob(f"{layer}/**/*.py")]
    assert files
    return "\n".join(file.read_text("utf-8") for file in files)


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_down(layer):
    imported = set(re.findall(r"^\s*(?:from|import) optuna_arlch\.(\w+)", source_of(layer), re.M))
    assert imported and not imported & set(LAYERS[: LAYERS.index(layer)])


@pytest.mark.parametrize("layer", ["guard", "space", "constraints"])
def test_the_promise_knows_no_gaussian(layer):
    assert not re.search(r"optuna_arlch\.(cma|models|acquisition)", source_of(layer))


@pytest.mark.parametrize("layer", ["constraints", "acquisition", "models", "cma", "numerics"])
def test_the_lowest_layers_do_without_optuna(layer):
    assert not re.search(r"^\s*(?:from|import) optuna\b", source_of(layer), re.M)
