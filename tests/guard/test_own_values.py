"""Values and ranges that come from the user: enqueued, fixed, or in trials that were added."""

import numpy as np
import optuna
import pytest
from optuna.distributions import FloatDistribution
from optuna.samplers import PartialFixedSampler

from tests.helpers import is_marked_infeasible, lost, sampler_of, study_of
from tests.objectives import interleaving

both = pytest.mark.parametrize("kind", ["arlch", "random"])
pytestmark = [
    pytest.mark.filterwarnings("error::UserWarning"),
    pytest.mark.filterwarnings("ignore:Fixed parameter"),
    pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning"),
]


@both
@pytest.mark.parametrize("order", ["ab", "ba"])
@pytest.mark.parametrize("is_enqueued", [True, False])
@pytest.mark.parametrize(
    ("constraint", "value", "holds"),
    [
        ("a + b >= 10", 3.7, lambda a, b: a == 3 and a + b >= 10),
        ("a + b >= 10", np.float32(3.7), lambda a, b: a == 3 and a + b >= 10),
        ("a + b <= 10", "7", lambda a, b: a == 7 and a + b <= 10),
        ("a*b <= 10", "7", lambda a, b: a == 7 and a * b <= 10),
        (lambda a, b: a * b <= 10, "7", lambda a, b: a == 7 and a * b <= 10),
    ],
)
def test_a_value_is_planned_for_as_suggest_int_returns_it(
    kind, order, is_enqueued, constraint, value, holds
):
    def objective(trial):
        suggest = {"a": trial.suggest_int, "b": trial.suggest_float}
        x = {name: suggest[name](name, 0, 8) for name in order}
        assert holds(**x)
        return x["b"]

    sampler = sampler_of(kind, constraints=constraint)
    if not is_enqueued:
        sampler = PartialFixedSampler({"a": value}, sampler)
    study = optuna.create_study(sampler=sampler)
    for _ in range(3 * is_enqueued):
        study.enqueue_trial({"a": value})
    study.optimize(objective, n_trials=3)
    assert lost(study) == 0 and not any(map(is_marked_infeasible, study.trials))


@both
def test_text_for_a_float_counts_as_its_number(kind):
    def objective(trial):
        b = trial.suggest_float("b", 0, 10)
        assert float(trial.suggest_float("a", 0, 10)) + b == pytest.approx(10)
        return b

    study = study_of(kind, constraints="a + b == 10")
    study.enqueue_trial({"a": "2.5"})
    study.optimize(objective, n_trials=1)
    assert study.best_value == pytest.approx(7.5)


@both
def test_text_that_is_a_choice_stays_text(kind):
    def objective(trial):
        assert trial.suggest_categorical("version", ["1", "2"]) == "2"
        assert trial.suggest_float("x", 0, 10) <= 1
        return 0

    study = study_of(kind, constraints="version != '2' or x <= 1")
    for _ in range(3):
        study.enqueue_trial({"version": "2"})
    study.optimize(objective, n_trials=3)
    assert lost(study) == 0


@both
def test_truncation_that_breaks_a_constraint_is_warned_of(kind):
    study = study_of(kind, constraints="a + b >= 10")
    study.enqueue_trial({"a": 3.7, "b": 6.5})
    with pytest.warns(UserWarning, match="fixed values of trial 0 break"):
        study.optimize(lambda t: t.suggest_int("a", 0, 8) + t.suggest_float("b", 0, 8), n_trials=1)
    assert is_marked_infeasible(study.trials[0])


BLEND = np.array([58, 25, 5, 12])
NARROW = {"A": FloatDistribution(50, 65), **dict.fromkeys("BCD", FloatDistribution(0, 40))}


def after_wide_trials(kind, seed, **options):
    study = study_of(kind, constraints="A + B + C + D == 100", seed=seed, **options)
    wide = dict.fromkeys("ABCD", FloatDistribution(0, 100))
    for x in 100 * np.random.default_rng(seed).dirichlet(np.ones(4), 30):
        params = dict(zip("ABCD", x.tolist(), strict=True))
        value = float(np.linalg.norm(x - BLEND))
        study.add_trial(optuna.create_trial(params=params, distributions=wide, value=value))
    return study


def batch_of(study, size):
    points = np.array([[*study.ask(NARROW).params.values()] for _ in range(size)])
    np.testing.assert_allclose(points.sum(axis=1), 100)
    return points


def closest_pair(points):
    return min(np.linalg.norm(x - y) for i, x in enumerate(points) for y in points[:i])


@pytest.mark.parametrize("seed", range(4))
def test_a_batch_in_narrower_ranges_has_different_points(seed):
    points = batch_of(after_wide_trials("arlch", seed, search_space=NARROW), 4)
    assert closest_pair(points) > 0.5 and (points[:, 0] < 65).sum() >= 2


def test_random_points_in_narrower_ranges_do_not_pile_up_at_their_ends():
    points = batch_of(after_wide_trials("random", 0, search_space=NARROW), 10)
    assert ((points[:, 0] > 50) & (points[:, 0] < 65)).all()


@both
def test_one_trial_may_suggest_from_several_threads(kind):
    def objective(trial):
        with interleaving() as pool:
            x = list(pool.map(lambda i: trial.suggest_float(f"x{i}", 0, 1), range(8)))
        assert sum(x) == pytest.approx(1)
        return x[0]

    study = study_of(kind, constraints=" + ".join(f"x{i}" for i in range(8)) + " == 1")
    study.optimize(objective, n_trials=6)
    assert lost(study) <= 1


def test_a_batch_in_narrower_ranges_learns_from_the_trials_outside_them():
    studies = [after_wide_trials("arlch", seed, search_space=NARROW) for seed in range(4)]
    points = np.vstack([batch_of(study, 4) for study in studies])
    assert np.median(np.linalg.norm(points - BLEND, axis=1)) < 15
