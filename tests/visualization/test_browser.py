"""The real dashboard in headless Chromium."""

import shutil

import numpy as np
import optuna
import pytest

from examples.dashboard import CONSTRAINTS, main
from optuna_arlch import FeasibleSampler
from optuna_arlch.visualization import plot_adaptation, update_dashboard
from optuna_arlch.visualization.canvas import COMPACT
from tests.helpers import optimise
from tests.visualization.studies import triangle

pytest.importorskip("plotly")
playwright = pytest.importorskip("playwright.sync_api")

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-first-run",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]

pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="chromium is not on PATH")


@pytest.fixture(scope="module")
def page():
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=CHROMIUM, args=FLAGS)
        page = browser.new_page(viewport={"width": 1400, "height": 1000})
        page.set_default_timeout(60_000)
        yield page
        browser.close()


def drawn(page, name):
    """The text of one of our figures, once the browser has drawn a line or a marker of it."""
    plot = page.locator(f'[id="user-defined-plot:arlch-{name}"]')
    plot.locator(".scatterlayer .trace path").first.wait_for(state="attached")
    return plot.locator("svg text").all_text_contents()


@pytest.mark.slow
def test_the_examples_figures_are_drawn(page, serve, sqlite_url):
    study = main(n_trials=20, storage=sqlite_url)
    page.goto(f"{serve(sqlite_url)}/dashboard/studies/{study._study_id}")
    assert {"web", "books", "feasible", "best"} <= set(drawn(page, "region"))
    slack = drawn(page, "constraints")
    assert all(any(text.startswith(row) for text in slack) for row in [*CONSTRAINTS, "toxicity"])


@pytest.mark.filterwarnings("ignore:The fixed values")
@pytest.mark.slow
def test_names_appear_as_typed_and_a_broken_trial_as_infeasible(page, serve):
    names = ["<b>x</b>", "a<b &amp; $c$ %{y}"]
    row = f"`{names[0]}` + `{names[1]}` <= 1"

    def objective(trial):
        return sum(trial.suggest_float(name, 0, 1) for name in names)

    storage = optuna.storages.InMemoryStorage()
    study = optimise(objective, 5, storage=storage, constraints=row)
    study.enqueue_trial(dict.fromkeys(names, 1.0))
    study.optimize(objective, n_trials=1)
    update_dashboard(study)
    page.goto(f"{serve(storage)}/dashboard/studies/{study._study_id}")
    assert set(names) <= set(drawn(page, "region"))
    assert any(text.startswith(row) for text in drawn(page, "constraints"))

    history = page.locator("#plot-history")
    history.locator(".scatterlayer .trace path").first.wait_for(state="attached")
    grey = history.evaluate("plot => plot.data.find(t => t.marker?.color == '#cccccc').x")
    assert grey == [5]


def test_rules_are_drawn_for_a_study_of_two_objectives(page, serve):
    def objective(trial):
        x, y = (trial.suggest_float(name, -2, 2) for name in "xy")
        return x, y + len(trial.suggest_categorical("kind", ["<i>a</i>", "b"]))

    rules, storage = (
        ["x**2 + y**2 >= 1", "kind != '<i>a</i>' or x > 0"],
        optuna.storages.InMemoryStorage(),
    )
    sampler = FeasibleSampler(optuna.samplers.RandomSampler(0), constraints=rules)
    study = optuna.create_study(directions=["minimize"] * 2, storage=storage, sampler=sampler)
    study.optimize(objective, n_trials=8)
    update_dashboard(study)
    page.goto(f"{serve(storage)}/dashboard/studies/{study._study_id}")
    assert {"feasible", "linear limits"} <= set(drawn(page, "region"))
    assert page.locator('[id="user-defined-plot:arlch-region"] .heatmaplayer image').count() == 1
    assert all(any(text.startswith(rule) for text in drawn(page, "constraints")) for rule in rules)


@pytest.mark.slow
def test_the_adaptation_is_drawn_once_there_are_generations(page, serve):
    storage = optuna.storages.InMemoryStorage()
    study = triangle(30, storage=storage)
    update_dashboard(study)
    page.goto(f"{serve(storage)}/dashboard/studies/{study._study_id}")
    assert "Share of samples repaired" in drawn(page, "adaptation")


@pytest.mark.slow
def test_the_labels_of_a_small_log_panel_do_not_overlap(page):
    figure = plot_adaptation(triangle(30))
    figure.update_layout(height=COMPACT.height)
    page.goto("about:blank")  # Leaves the dashboard, which other tests have opened in this page.
    page.set_content(figure.to_html(div_id="plot"))
    labels = page.locator(".y3tick text")
    for low in -0.98, -0.7, -0.4:
        for decades in 0.3, 0.6, 0.95, 1.05, 1.15, 1.5, 2, 3, 6:
            span = [low, low + decades]
            page.evaluate("span => Plotly.relayout('plot', {'yaxis3.range': span})", span)
            heights = [label.bounding_box()["y"] for label in labels.all()]
            assert len(heights) >= 2, span
            assert np.diff(sorted(heights)).min() >= 11, span  # Digits are 9 pixels high.
