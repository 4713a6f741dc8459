"""Several objectives."""

import pickle
from collections import Counter

import numpy as np
import optuna
import pytest
from optuna._hypervolume import compute_hypervolume
from optuna.samplers import RandomSampler

from optuna_arlch import ARLCHSampler, FeasibleSampler
from tests.helpers import floats, lost, params_of

BUDGET = "x0 + x1 + x2 + x3 <= 3"


def study_of(m, *rows, seed=0, **options):
    sampler = ARLCHSampler(*rows, seed=seed, **options)
    return optuna.create_study(directions=["minimize"] * m, sampler=sampler)


def hypervolume(values, reference):
    values = np.array(values)
    return compute_hypervolume(values[(values < reference).all(axis=1)], np.array(reference))


def zdt(shape):
    """Zitzler, Deb and Thiele (2000). On the front g is 1."""

    def objective(trial):
        x = floats(trial, 5)
        assert x[:4].sum() <= 3
        g = 1 + 9 * x[1:].mean()
        return x[0], g * shape(x[0], g)

    return objective


SHAPES = {
    "convex": lambda f, g: 1 - np.sqrt(f / g),
    "concave": lambda f, g: 1 - (f / g) ** 2,
    "disconnected": lambda f, g: 1 - np.sqrt(f / g) - f / g * np.sin(10 * np.pi * f),
}


def dtlz2(trial, m=3):
    """Deb, Thiele, Laumanns and Zitzler (2002). Its front is a part of the unit sphere."""
    x = floats(trial, m + 1)
    assert x[:4].sum() <= 3
    angles = x[: m - 1] * np.pi / 2
    on_sphere = np.append(1, np.cumprod(np.cos(angles))) * np.append(np.sin(angles), 1)
    return list((1 + ((x[m - 1 :] - 0.5) ** 2).sum()) * on_sphere)


@pytest.mark.parametrize(
    ("name", "n_trials"),
    [("convex", 60), ("concave", 60), pytest.param("disconnected", 130, marks=pytest.mark.slow)],
)
def test_a_front_of_any_shape_is_covered(name, n_trials):
    study = study_of(2, BUDGET)
    study.optimize(zdt(SHAPES[name]), n_trials=n_trials)
    f = np.linspace(0, 1, 1000)
    whole = hypervolume(np.column_stack([f, SHAPES[name](f, 1)]), [1.1, 1.1])
    assert hypervolume([trial.values for trial in study.trials], [1.1, 1.1]) > 0.95 * whole


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_a_front_soon_reaches_the_end_where_it_is_flat(seed):
    study = study_of(2, BUDGET, seed=seed)
    study.optimize(zdt(SHAPES["convex"]), n_trials=60)
    assert min(trial.values[1] for trial in study.trials) < 0.05


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_the_last_piece_of_a_front_is_found_though_it_lies_beyond_all_early_trials(seed):
    study = study_of(2, BUDGET, seed=seed)
    study.optimize(zdt(SHAPES["disconnected"]), n_trials=150)
    assert min(trial.values[1] for trial in study.trials) < -0.6  # The piece before ends at -0.46.


@pytest.mark.slow
def test_three_objectives():
    study = study_of(3, BUDGET)
    study.optimize(dtlz2, n_trials=140)
    whole = 1.1**3 - np.pi / 6
    assert hypervolume([trial.values for trial in study.trials], [1.1] * 3) > 0.87 * whole


@pytest.mark.slow
def test_a_large_front_keeps_improving_and_is_evenly_covered():
    study = study_of(2, BUDGET)
    study.optimize(zdt(SHAPES["concave"]), n_trials=250)
    values = [trial.values for trial in study.trials]
    missing = [0.21 + 1 / 3 - hypervolume(values[:count], [1.1, 1.1]) for count in (125, 250)]
    assert missing[1] < 0.65 * missing[0]
    front = np.array(sorted(trial.values for trial in study.best_trials))
    assert np.linalg.norm(np.diff(front, axis=0), axis=1).max() < 0.1


@pytest.mark.parametrize("m", [6, 12])
def test_many_objectives_do_not_stall(m):
    study = study_of(m, BUDGET)
    study.optimize(lambda trial: dtlz2(trial, m), n_trials=20)
    assert lost(study) == 0 and len({str(params) for params in params_of(study)}) == 20


@pytest.mark.slow
def test_a_front_under_measured_limits():
    """Binh and Korn (1997), with a limit that cuts off the front's last part."""

    def objective(trial):
        x, y = trial.suggest_float("x", 0, 5), trial.suggest_float("y", 0, 3)
        assert (x - 5) ** 2 + y**2 <= 25
        trial.set_user_attr("size", x + y)
        return 4 * x**2 + 4 * y**2, (x - 5) ** 2 + (y - 5) ** 2

    study = study_of(2, "(x - 5)**2 + y**2 <= 25", outcome_constraints="size <= 4")
    study.optimize(objective, n_trials=50)
    t = np.linspace(0, 2, 500)
    whole = hypervolume(np.column_stack([8 * t**2, 2 * (t - 5) ** 2]), [35, 55])
    assert all(trial.user_attrs["size"] <= 4 for trial in study.best_trials)
    assert hypervolume([trial.values for trial in study.best_trials], [35, 55]) > 0.97 * whole
    assert sum(trial.user_attrs.get("size", 0) > 4 for trial in study.trials[10:]) < 10


def conditional(trial):
    rounds = trial.suggest_int("rounds", 1, 100)
    is_deep = trial.suggest_categorical("kind", ["flat", "deep"]) == "deep"
    depth = trial.suggest_int("depth", 2, 8) if is_deep else 0
    assert rounds + 10 * depth <= 100
    if rounds % 10 == 3:
        raise MemoryError
    return np.log(rounds) * (1 + depth), rounds + 15 * depth


def test_a_resumed_study_goes_the_same_way_in_either_direction():
    def fresh():
        sampler = ARLCHSampler("rounds + 10*depth <= 100", seed=0)
        return optuna.create_study(directions=["maximize", "minimize"], sampler=sampler)

    whole, resumed = fresh(), fresh()
    whole.optimize(conditional, n_trials=30, catch=MemoryError)
    for _ in range(10):
        resumed = pickle.loads(pickle.dumps(resumed))
        resumed.optimize(conditional, n_trials=3, catch=MemoryError)
    assert params_of(resumed) == params_of(whole)
    assert {trial.params["kind"] for trial in whole.best_trials} == {"flat", "deep"}


def test_trials_in_flight_go_to_different_parts_of_the_front():
    study = study_of(2, BUDGET)
    objective = zdt(SHAPES["convex"])
    study.optimize(objective, n_trials=25)
    values = [trial.values for trial in study.trials]
    batch = [objective(study.ask()) for _ in range(8)]
    before = hypervolume(values, [1.1, 1.1])
    alone = [hypervolume([*values, each], [1.1, 1.1]) - before for each in batch]
    assert hypervolume(values + batch, [1.1, 1.1]) - before > 1.5 * max(alone) > 0


@pytest.mark.slow
def test_no_point_crashes_again_and_again_and_fewer_do_than_at_random():
    def objective(trial):
        tp, pp, dp, mb = (trial.suggest_int(name, 1, 64) for name in ("tp", "pp", "dp", "mb"))
        assert tp * pp * dp == 64 and 256 % (dp * mb) == 0
        if mb > tp * pp / 2:
            raise MemoryError
        return np.log(tp) + 0.5 * np.log(pp) + 1 / mb, mb / (tp * pp)

    def crashes(study):
        study.optimize(objective, n_trials=60, catch=MemoryError)
        failed = study.get_trials(states=[optuna.trial.TrialState.FAIL])
        return Counter(str(trial.params) for trial in failed)

    rules = ["tp*pp*dp == 64", "256 % (dp*mb) == 0"]
    sampler = FeasibleSampler(RandomSampler(0), rules)
    at_random = crashes(optuna.create_study(directions=["minimize"] * 2, sampler=sampler))
    ours = crashes(study_of(2, rules))
    assert max(ours.values()) <= 2 and ours.total() < at_random.total()


@pytest.mark.parametrize("m", [1, 2])
@pytest.mark.slow
def test_a_grid_that_is_used_up_repeats_no_crash(m):
    def objective(trial):
        a, b = trial.suggest_int("a", 0, 3), trial.suggest_int("b", 0, 3)
        if a == 3:
            raise MemoryError
        return [-a - b / 10, a][:m]

    study = study_of(m, "a + b <= 4")
    study.optimize(objective, n_trials=40, catch=MemoryError)
    visits = Counter((params["a"], params["b"]) for params in params_of(study))
    assert len(visits) == 13 and max(visits[3, 0], visits[3, 1]) <= 2


@pytest.mark.parametrize("odd", [np.inf, -np.inf, 1e308, 0.0])
def test_odd_and_constant_values_break_nothing(odd):
    def objective(trial):
        x = floats(trial, 2)
        return [x[0], odd if trial.number % 4 == 1 else 1 - x[0] + x[1], 7.0]

    study = study_of(3)
    study.optimize(objective, n_trials=16)
    assert len({str(params) for params in params_of(study)}) == 16
