import numpy as np
import optuna
import pytest

from optuna_arlch import ARLCHSampler
from optuna_arlch.storage.record import RECORD_KEY
from optuna_arlch.storage.snapshot import SNAPSHOT_KEY, Snapshot
from optuna_arlch.visualization import (
    constraint_table,
    plot_adaptation,
    plot_constraints,
    plot_feasible_region,
)
from tests.helpers import by_ranks, floats
from tests.visualization.studies import (
    TRIANGLE,
    copied,
    points,
    towards_one,
    traces,
    triangle,
    words,
)

pytest.importorskip("plotly")

PLOTS = [plot_constraints, plot_feasible_region, plot_adaptation]


def states_of(study):
    return [state for trial in study.trials if (state := Snapshot.read(trial.system_attrs))]


@pytest.fixture(scope="module")
def mixed():
    def objective(trial):
        rate = trial.suggest_float("rate", 1e-5, 1, log=True)
        width = trial.suggest_int("width", 4, 64, step=4)
        trial.suggest_categorical("batch", [8, 32, 100])
        trial.suggest_float("fixed", 1, 1)
        if trial.number % 7 == 3:
            raise optuna.TrialPruned
        if trial.number % 7 == 5:
            raise ArithmeticError
        if trial.suggest_categorical("kind", ["shallow", "deep"]) == "deep":
            width += trial.suggest_int("extra", 8, 64)
        return float("inf") if trial.number == 8 else rate * 10 - width

    rows = ["width + extra <= 40", "rate + 0.01*width <= 0.5"]
    sampler = ARLCHSampler(constraints=rows, seed=0, warn_independent_sampling=False)
    study = optuna.create_study(sampler=sampler)
    study.optimize(objective, n_trials=56, catch=[ArithmeticError])
    study.ask().suggest_float("rate", 1e-5, 1, log=True)
    return study


@pytest.fixture(scope="module")
def hundred_rows():
    rng = np.random.default_rng(0)
    A = rng.normal(size=(100, 5))
    b = A.sum(axis=1) / 2 + rng.uniform(0.3, 1, 100)
    return by_ranks(lambda trial: towards_one(trial, 5), 100, A, b)


@pytest.mark.parametrize("plot", PLOTS)
def test_no_trials(plot):
    figure = plot(triangle(0))
    assert not figure.data and " yet." in words(figure)


def test_one_trial():
    study = triangle(1)
    assert points(plot_feasible_region(study, repairs=True), "best").tolist() == [
        pytest.approx(list(study.best_params.values()))
    ]
    assert len(traces(plot_constraints(study), "best")) == 2
    assert "no search distribution yet" in words(plot_adaptation(study))


def test_no_complete_trial():
    def objective(trial):
        towards_one(trial)
        raise optuna.TrialPruned

    study = by_ranks(objective, 10, constraints=TRIANGLE)
    assert "No feasible trial" in words(plot_constraints(study))
    assert len(points(plot_feasible_region(study), "pruned or failed")) == 10
    assert traces(plot_adaptation(study), "alpha")


@pytest.mark.parametrize("show", [*PLOTS, constraint_table])
@pytest.mark.parametrize("n_objectives", [1, 2])
def test_another_samplers_study(show, n_objectives):
    sampler = optuna.samplers.RandomSampler()
    study = optuna.create_study(directions=["minimize"] * n_objectives, sampler=sampler)
    study.optimize(lambda trial: [towards_one(trial)] * n_objectives, n_trials=2)
    with pytest.raises(ValueError, match="was sampled by ARLCHSampler"):
        show(study)


@pytest.mark.slow
def test_a_study_loaded_from_storage_gives_the_same_figures(sqlite_url):
    study = triangle(15, storage=sqlite_url)
    loaded = optuna.load_study(study_name=study.study_name, storage=sqlite_url)
    for plot in PLOTS:
        assert plot(loaded).data and plot(loaded).to_json() == plot(study).to_json()


def test_panels_show_each_trials_slack(solved):
    figure = plot_constraints(solved)
    drawn = {x: y for t in figure.data if t.yaxis == "y" for x, y in zip(t.x, t.y, strict=True)}
    slack = {
        trial.number: 1 - trial.params["x0"] - 2 * trial.params["x1"] for trial in solved.trials
    }
    assert drawn == pytest.approx(slack, abs=1e-9)
    assert ["binds" in note.text for note in figure.layout.annotations] == [True, False]


def test_a_hundred_rows_make_a_map_with_the_binding_ones_on_top(hundred_rows):
    figure = plot_constraints(hundred_rows)
    table = {row.name: row for row in constraint_table(hundred_rows)}
    n_binding = sum(row.binding for row in table.values())
    labels = figure.layout.yaxis.ticktext
    assert n_binding and ["binds" in label for label in labels] == [
        i < n_binding for i in range(100)
    ]
    assert figure.layout.height >= 100 * figure.layout.yaxis.tickfont.size
    for label, slack in zip(labels, figure.data[0].customdata, strict=True):
        row = table[label.removeprefix("<b>").partition("]")[0] + "]"]
        assert slack[hundred_rows.best_trial.number] == pytest.approx(row.slack)


def test_rows_can_be_picked(hundred_rows):
    first, second = plot_constraints(hundred_rows, ["A[70]", "A[3]"]).layout.annotations
    assert "A[70]" in first.text and "A[3]" in second.text
    with pytest.raises(ValueError, match="did you mean"):
        plot_constraints(hundred_rows, ["A[100]"])


def test_the_region_holds_the_trials_and_the_search(solved):
    figure = plot_feasible_region(solved, ["x1", "x0"])
    corners = set(map(tuple, points(figure, "feasible").round(9).tolist()))
    assert corners == {(0, 1), (0.5, 0), (0.1, 0), (0, 0.1)}
    assert len(points(figure, "complete")) == 200
    assert points(figure, "best")[0] == pytest.approx([0.2, 0.6], abs=0.01)
    assert points(figure, "mean")[0] == pytest.approx([0.2, 0.6], abs=0.05)
    assert not traces(figure, "repair")


@pytest.mark.parametrize("direction", ["minimize", "maximize"])
def test_colours_follow_the_values(direction):
    (trace,) = traces(plot_feasible_region(triangle(30, direction=direction)), "complete")
    values = (np.array(trace.x) - 1) ** 2 + (np.array(trace.y) - 1) ** 2
    colours = np.array(trace.marker.color)[np.argsort(values)]
    assert (np.diff(colours) >= 0).all() and len(set(colours)) > 10
    assert values[-1] == (values.min() if direction == "minimize" else values.max())


def test_the_ellipse_is_two_deviations_wide_in_the_users_units():
    study = by_ranks(lambda trial: floats(trial, 2, 10, 30).sum(), 2, sigma0=0.1)
    ellipse = points(plot_feasible_region(study), "search, 2 s.d.")
    assert np.linalg.norm(ellipse - 20, axis=1) == pytest.approx(4)


def test_an_equality_flattens_the_ellipse():
    study = by_ranks(towards_one, 20, constraints="x0 + 2*x1 == 1")
    figure = plot_feasible_region(study)
    for name in ("search, 2 s.d.", "feasible", "complete"):
        assert points(figure, name) @ [1, 2] == pytest.approx(1)


def test_arrows_lead_from_outside_to_a_trial(solved):
    arrows = points(plot_feasible_region(solved, repairs=True), "repair").reshape(-1, 3, 2)
    tails, heads = arrows[:, 0], arrows[:, 1]
    assert len(arrows) > 20
    assert ((tails @ [1, 2] > 1) | (tails < 0).any(axis=1) | (tails.sum(axis=1) < 0.1)).all()
    trials = np.array([list(trial.params.values()) for trial in solved.trials])
    assert np.abs(heads[:, None] - trials).max(axis=2).min(axis=1).max() < 1e-12


@pytest.mark.slow
def test_mixed_types_and_states(mixed):
    figure = plot_feasible_region(mixed, ["rate", "batch"], repairs=True)
    assert (figure.layout.xaxis.type, figure.layout.yaxis.ticktext) == ("log", ("8", "32", "100"))
    assert len(points(figure, "pruned or failed")) + len(points(figure, "complete")) == 56
    assert len(traces(plot_constraints(mixed), "best")) == 2
    assert traces(plot_adaptation(mixed), "step size")
    assert set(points(plot_feasible_region(mixed, ["fixed", "width"]), "feasible")[:, 0]) == {1}


def test_a_conditional_parameter_narrows_the_region_only_where_it_is_shown(mixed):
    assert points(plot_feasible_region(mixed, ["width", "rate"]), "feasible")[:, 0].max() == 40
    assert points(plot_feasible_region(mixed, ["width", "extra"]), "feasible")[:, 0].max() == 32


@pytest.mark.parametrize(
    ("params", "message"),
    [
        (["rate"], "two different"),
        ("ab", "two different"),
        (["rate", "rate"], "two different"),
        (["rate", "widht"], "did you mean 'width'"),
        (["rate", "kind"], "numeric parameter 'kind'"),
    ],
)
def test_bad_params(mixed, params, message):
    with pytest.raises(ValueError, match=message):
        plot_feasible_region(mixed, params)


def test_studies_with_little_to_show():
    line = by_ranks(lambda trial: towards_one(trial, 1), 10)
    assert "fewer than two" in words(plot_feasible_region(line))
    assert "no constraints" in words(plot_constraints(line))
    point = by_ranks(towards_one, 10, constraints=["x0 == 0.5", "x1 == 0.25"])
    assert points(plot_feasible_region(point, repairs=True), "best").tolist() == [[0.5, 0.25]]
    assert not plot_adaptation(point).data


def test_adaptation_shows_the_stored_states(solved):
    figure, searches = plot_adaptation(solved), [state.strategy for state in states_of(solved)]
    assert points(figure, "alpha")[:, 1] == pytest.approx([s.penalty.alpha for s in searches])
    d_m = np.nan_to_num(points(figure, "d_m")[:, 1])
    assert d_m == pytest.approx([s.penalty.d_m for s in searches], abs=1e-6)
    lengths = (
        np.array([t.y for t in traces(figure, "axis length")]) * points(figure, "step size")[:, 1]
    )
    variances = [(search.gaussian.deviations**2).sum() for search in searches]
    assert (lengths**2).sum(axis=0) == pytest.approx(variances)
    assert points(figure, "repaired")[-10:, 1].mean() > 0.5


def test_an_inner_optimum_needs_no_repairs():
    study = by_ranks(lambda trial: ((floats(trial, 2) - 0.3) ** 2).sum(), 120, constraints=TRIANGLE)
    assert not points(plot_adaptation(study), "repaired")[-3:, 1].any()


def test_restarts_and_new_settings_are_marked():
    study = by_ranks(lambda trial: 0 * towards_one(trial), 100, constraints=TRIANGLE)
    n_restarts = states_of(study)[-1].strategy.restarts
    study.sampler = ARLCHSampler(constraints="x0 + x1 <= 0.3", seed=0, surrogate=False)
    study.optimize(towards_one, n_trials=10)
    figure = plot_adaptation(study)
    assert n_restarts and f"{n_restarts} restart" in words(figure) and "1 change" in words(figure)
    marks = [shape.x0 for shape in figure.layout.shapes if shape.xref == "x"]
    assert len(marks) == n_restarts + 1 and marks[-1] == 100
    outside = sum(sum(trial.params.values()) > 0.3 for trial in study.trials)
    assert outside and len(points(plot_feasible_region(study), "infeasible")) == outside
    assert len(points(plot_constraints(study), "broken")) == outside


@pytest.mark.parametrize("junk", [None, "junk", {"format": 1, "crc": 0, "pieces": 1, "json": "{}"}])
def test_damaged_records_are_skipped(solved, junk):
    def edit(number, attrs):
        return attrs | {RECORD_KEY: junk, SNAPSHOT_KEY: junk} if number >= 150 else attrs

    study = copied(solved, edit)
    figure = plot_adaptation(study)
    assert "50 damaged trials skipped" in words(figure) and max(figure.data[0].x) < 150
    assert len(points(plot_feasible_region(study, repairs=True), "complete")) == 200
    assert constraint_table(study) == constraint_table(solved)


def test_the_rows_alone_give_the_slack_and_the_region(solved):
    study = copied(solved, lambda number, attrs: {})
    assert plot_constraints(study).to_json() == plot_constraints(solved).to_json()
    assert traces(plot_feasible_region(study, repairs=True), "feasible")
    assert not plot_adaptation(study).data


def test_damaged_rows_leave_the_trials_and_the_search(solved):
    study = copied(solved, study_attrs=lambda attrs: dict.fromkeys(attrs, "junk"))
    region = plot_feasible_region(study)
    assert "damaged" in words(region) and "damaged" in words(plot_constraints(study))
    assert traces(region, "mean") and not traces(region, "feasible")
    assert plot_adaptation(study).to_json() == plot_adaptation(solved).to_json()


def test_a_newer_format_asks_for_an_upgrade(solved):
    with pytest.raises(ValueError, match="Upgrade"):
        plot_adaptation(copied(solved, lambda number, attrs: {SNAPSHOT_KEY: {"format": 99}}))


@pytest.mark.slow
def test_ten_thousand_trials(hundred_rows):
    study = copied(hundred_rows, times=100)
    slack, region, adaptation = (plot(study) for plot in PLOTS)
    assert "of 10,000 trials shown" in words(slack) and len(slack.to_json()) < 2e6
    assert study.best_trial.number in slack.data[0].x
    assert len(points(region, "complete")) == 10_000
    assert len(adaptation.data[0].x) == len(states_of(hundred_rows))


def test_states_added_from_another_study_do_not_hide_the_studys_own(solved):
    study = triangle(0)
    study.add_trials(solved.trials[100:])
    study.optimize(towards_one, n_trials=30)
    assert min(plot_adaptation(study).data[0].x) == 100
