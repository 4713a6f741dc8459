"""`FeasibleSampler` around the samplers that choose their points freely."""

import importlib.util
import pickle
import warnings
from collections import Counter
from functools import partial

import numpy as np
import optuna
import pytest
from optuna import samplers
from optuna.distributions import FloatDistribution
from optuna.trial import TrialState
from scipy import stats

from optuna_arlch import ARLCHSampler, FeasibleSampler, best_feasible_trial, visualization
from tests.helpers import budget_sphere, floats, ints, lost, params_of

BUDGET = np.ones(4), 1


def needing(module, *values):
    marks = [pytest.mark.skipif(not importlib.util.find_spec(module), reason=f"needs {module}")]
    if module == "torch":  # GPSampler takes some tenths of a second a trial.
        marks.append(pytest.mark.slow)
    return pytest.param(*values, marks=marks)


INNER = {
    "tpe": partial(samplers.TPESampler, multivariate=False),
    "multivariate tpe": partial(samplers.TPESampler, multivariate=True, group=True),
    "cma-es": partial(samplers.CmaEsSampler, warn_independent_sampling=False),
    "nsga-ii": partial(samplers.NSGAIISampler, population_size=10),
    "qmc": partial(samplers.QMCSampler, scramble=True, warn_independent_sampling=False),
    "random": samplers.RandomSampler,
    "gp": samplers.GPSampler,
}
NEEDS = {"cma-es": "cmaes", "gp": "torch"}
kinds = pytest.mark.parametrize(
    "kind", [needing(NEEDS.get(kind, "optuna"), kind) for kind in INNER]
)
pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore::FutureWarning")


def run(inner, objective, n_trials, *rows, directions=("minimize",), **options):
    study = optuna.create_study(
        sampler=FeasibleSampler(inner, *rows, **options), directions=directions
    )
    study.optimize(objective, n_trials=n_trials)
    return study


def points_of(study):
    return np.array([list(params.values()) for params in params_of(study)])


@kinds
@pytest.mark.slow
def test_every_kind_of_parameter_keeps_the_promise(kind):
    def objective(trial):
        w = floats(trial, 3)
        depth = trial.suggest_int("depth", 1, 2)
        units = [trial.suggest_int(f"units{i}", 8, 256, log=True) for i in range(depth)]
        batch = trial.suggest_categorical("batch", [16, 64, 256])
        act = trial.suggest_categorical("act", ["relu", "tanh"])
        assert abs(w.sum() - 1) <= 1e-9 and sum(units) + batch <= 200
        return w @ w - np.log(sum(units)) + len(act)

    rows = ["x0 + x1 + x2 == 1", "units0 + units1 + batch <= 200"]
    study = run(INNER[kind](seed=0), objective, 13 if kind == "gp" else 25, constraints=rows)
    assert lost(study) == 0 and len({trial.value for trial in study.trials}) > 10


@kinds
@pytest.mark.slow
def test_the_inner_seed_makes_a_study_repeatable(kind):
    n_trials = 11 if kind == "gp" else 25
    first, again, other = (
        params_of(run(INNER[kind](seed=seed), budget_sphere, n_trials, *BUDGET))
        for seed in (1, 1, 2)
    )
    assert first == again and all(a != b for a, b in zip(first[1:], other[1:], strict=True))


@kinds
@pytest.mark.parametrize("rows", [None, "x0 + x1 <= 9"])
def test_a_constraint_that_never_binds_changes_nothing(kind, rows):
    if rows and kind == "gp":
        pytest.skip("it models the constraint")

    def objective(trial):
        return floats(trial, 3).prod() + trial.suggest_int("k", 0, 9)

    space = {f"x{i}": FloatDistribution(0, 1) for i in range(2)}
    plain = optuna.create_study(sampler=INNER[kind](seed=0))
    plain.optimize(objective, n_trials=(n_trials := 11 if kind == "gp" else 30))
    wrapped = run(INNER[kind](seed=0), objective, n_trials, constraints=rows, search_space=space)
    assert params_of(wrapped) == params_of(plain)


@pytest.mark.parametrize(
    ("kind", "n_trials"),
    [
        ("tpe", 100),
        ("multivariate tpe", 100),
        ("nsga-ii", 150),
        needing("cmaes", "cma-es", 100),
        needing("torch", "gp", 20),
    ],
)
@pytest.mark.slow
def test_a_sampler_that_learns_beats_random_search(kind, n_trials):
    learnt = run(INNER[kind](seed=0), budget_sphere, n_trials, *BUDGET)
    drawn = run(samplers.RandomSampler(0), budget_sphere, 200, *BUDGET)
    assert learnt.best_value < np.quantile([trial.value for trial in drawn.trials], 0.02)


@pytest.mark.slow
def test_gp_searches_within_an_equality():
    pytest.importorskip("torch")

    def objective(trial):
        return ((floats(trial, 6) - [0.5, 0.3, 0.1, 0.1, 0, 0]) ** 2).sum()

    rows = {"A_eq": np.ones(6), "b_eq": 1}
    studies = [run(samplers.GPSampler(seed=seed), objective, 28, **rows) for seed in range(3)]
    assert np.mean(np.log10([study.best_value for study in studies])) < -2


@pytest.mark.slow
def test_gp_does_not_repeat_an_infeasible_proposal():
    pytest.importorskip("torch")
    study = run(samplers.GPSampler(seed=2), budget_sphere, 24, *BUDGET)
    assert len({str(np.round(list(t.params.values()), 3)) for t in study.trials}) >= 22


def test_hooks_are_called_and_show_the_evaluated_points():
    class Spy(samplers.RandomSampler):
        def before_trial(self, study, trial):
            calls["before"] += 1
            assert [t.params for t in study.get_trials(states=[TrialState.COMPLETE])] == evaluated

        def after_trial(self, study, trial, state, values):
            calls["after"] += 1
            assert trial.params == evaluated[-1]
            if trial.number == 5:
                study.stop()

        def reseed_rng(self):
            calls["reseed"] += 1

    def objective(trial):
        value = budget_sphere(trial)
        evaluated.append(trial.params)
        return value

    calls, evaluated = Counter(), []
    run(Spy(), objective, 20, *BUDGET).sampler.reseed_rng()
    assert calls == {"before": 6, "after": 6, "reseed": 1}


def test_relative_sampling_is_used_and_survives_a_dead_end():
    class Corner(samplers.RandomSampler):
        def infer_relative_search_space(self, study, trial):
            return optuna.search_space.intersection_search_space(study.trials, include_pruned=True)

        def sample_relative(self, study, trial, search_space):
            calls.append(trial.number)
            return {name: distribution.high for name, distribution in search_space.items()}

    class Own(optuna.samplers.BaseSampler):
        infer_relative_search_space = Corner.infer_relative_search_space
        sample_relative = Corner.sample_relative

        def sample_independent(self, study, trial, name, distribution):
            return distribution.low

    def objective(trial):
        x, y = trial.suggest_float("x", 0, 100), trial.suggest_float("y", 0, 1)
        return x + y + trial.suggest_int("free", 0, 7)

    calls = []
    study = run(Own(), objective, 5, constraints="90 <= x + y <= 91")
    assert lost(study) == 1 and calls == list(range(5))
    # The same proposal again would be a repeat of our making, so later ones land beside this.
    corner = pytest.approx({"x": 90, "y": 1, "free": 7}, abs=0.01)
    assert study.trials[2].params == corner
    assert all(trial.params["free"] == 7 and trial.params["y"] > 0.9 for trial in study.trials[2:])


@pytest.mark.parametrize("kind", ["tpe", "nsga-ii", needing("torch", "gp")])
def test_the_inner_constraints_func_keeps_working(kind):
    def objective(trial):
        return -floats(trial, 2) @ [2, 1]

    if kind == "gp" and optuna.__version__ < "4.2":
        pytest.skip("needs a newer Optuna")
    inner = INNER[kind](seed=0, constraints_func=lambda trial: [trial.params["x0"] - 0.3])
    study = run(inner, objective, 18 if kind == "gp" else 120, constraints="x0 + x1 <= 1")
    assert all(t.system_attrs["constraints"][1:] == [t.params["x0"] - 0.3] for t in study.trials)
    assert np.median(points_of(study)[-8:, 0]) < 0.5 and best_feasible_trial(study).value < -1.1
    assert study.best_trial == best_feasible_trial(study)


def can_be_pickled(sampler):
    try:
        return bool(pickle.dumps(sampler))
    except TypeError:
        return False


@kinds
def test_a_running_study_can_be_wrapped_and_pickled(kind):
    study = optuna.create_study(sampler=INNER[kind](seed=0))
    study.optimize(lambda trial: floats(trial, 4).sum() + 1, n_trials=10)
    study.sampler = FeasibleSampler(study.sampler, *BUDGET)
    for _ in range(2):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Trial .* breaks today's constraints")
            study.optimize(budget_sphere, n_trials=2 if kind == "gp" else 12)
        if can_be_pickled(INNER[kind]()):  # NSGA-II itself cannot in Optuna 5.1: it holds a lock.
            study = pickle.loads(pickle.dumps(study))
    assert lost(study) == 0


@pytest.mark.parametrize("outside", [False, True])
def test_partially_fixed_values_are_planned_around(outside):
    fix = partial(samplers.PartialFixedSampler, {"x3": 0.7})
    inner = samplers.TPESampler(seed=0)
    sampler = (
        fix(FeasibleSampler(inner, *BUDGET)) if outside else FeasibleSampler(fix(inner), *BUDGET)
    )
    study = optuna.create_study(sampler=sampler)
    study.optimize(budget_sphere, n_trials=20)
    assert lost(study) == 0 and (points_of(study)[:, 3] == 0.7).all()


def test_threads_and_hyperband():
    def objective(trial):
        trial.report(value := budget_sphere(trial), 1)
        if trial.should_prune():
            raise optuna.TrialPruned
        return value

    sampler = FeasibleSampler(samplers.TPESampler(), *BUDGET)
    study = optuna.create_study(sampler=sampler, pruner=optuna.pruners.HyperbandPruner(1, 9))
    study.optimize(objective, n_trials=60, n_jobs=4)
    assert len({tuple(point) for point in points_of(study)}) > 50


@pytest.mark.parametrize("kind", ["random", "qmc"])
@pytest.mark.parametrize(("n", "relation"), [(2, "<="), (10, "<="), (5, "==")])
@pytest.mark.slow
def test_points_spread_uniformly_over_a_simplex(kind, n, relation):
    text = " + ".join(f"x{i}" for i in range(n)) + f" {relation} 1"
    n_trials = 300 if kind == "random" else 80
    points = points_of(
        run(INNER[kind](seed=0), lambda t: floats(t, n).sum(), n_trials, constraints=text)
    )[1:]
    shares = points if relation == "==" else np.column_stack([points, 1 - points.sum(axis=1)])
    for column in shares.T[[0, -2, -1]]:
        assert stats.kstest(column, stats.beta(1, shares.shape[1] - 1).cdf).pvalue > 0.002


def test_points_spread_uniformly_along_an_ordering():
    text = " <= ".join(f"x{i}" for i in range(9))
    points = points_of(
        run(samplers.RandomSampler(0), lambda t: floats(t, 9).sum(), 300, constraints=text)
    )
    for k in (0, 4, 8):
        assert stats.kstest(points[1:, k], stats.beta(k + 1, 9 - k).cdf).pvalue > 0.002


@pytest.mark.parametrize(("n", "relation"), [(3, "<="), (3, "=="), (8, "<=")])
@pytest.mark.slow
def test_points_spread_uniformly_over_a_grid(n, relation):
    text = " + ".join(f"x{i}" for i in range(n)) + f" {relation} 4"
    study = run(samplers.RandomSampler(0), lambda t: ints(t, n, 0, 9).sum(), 400, constraints=text)
    grid = np.indices([5] * n).reshape(n, -1).T
    grid = grid[grid.sum(axis=1) == 4 if relation == "==" else grid.sum(axis=1) <= 4]
    expected = np.bincount(np.minimum(grid[:, 0], 2)) / len(grid) * 400
    observed = np.bincount(np.minimum(points_of(study)[:, 0], 2))
    assert stats.chisquare(observed, expected).pvalue > 0.002


def test_a_log_scale_stays_log_uniform():
    study = run(
        samplers.RandomSampler(0),
        lambda t: floats(t, 2, 1e-6, 1, log=True).sum(),
        300,
        constraints="x0 <= x1",
    )
    assert (
        stats.kstest(np.log10(points_of(study)[1:, 0]) / 6 + 1, stats.beta(1, 2).cdf).pvalue > 0.002
    )


@pytest.mark.parametrize("kind", ["tpe", "nsga-ii"])
def test_several_objectives_reach_the_front(kind):
    def objective(trial):
        x = floats(trial, 2)
        assert x.sum() <= 1
        return tuple(x)

    study = run(
        INNER[kind](seed=0), objective, 80, constraints="x0 + x1 <= 1", directions=["maximize"] * 2
    )
    front = np.array([trial.values for trial in study.best_trials])
    assert np.median(front.sum(axis=1)) > 0.99 and np.ptp(front[:, 0]) > 0.5
    assert best_feasible_trial(study).values[0] == front[:, 0].max()
    assert visualization.constraint_table(study)[0].slack >= 0
    assert (
        visualization.plot_constraints(study).data
        and visualization.plot_feasible_region(study).data
    )


def test_the_error_for_several_objectives_points_here():
    study = optuna.create_study(sampler=ARLCHSampler(surrogate=False), directions=["minimize"] * 2)
    with pytest.raises(ValueError, match="FeasibleSampler"):
        study.optimize(lambda trial: tuple(floats(trial, 2)), n_trials=1)


@pytest.mark.parametrize(
    ("inner", "message"),
    [(samplers.TPESampler, "must be a sampler"), (ARLCHSampler(), "unwrapped")],
)
def test_what_cannot_be_wrapped(inner, message):
    with pytest.raises(TypeError, match=message):
        FeasibleSampler(inner, *BUDGET)
