"""Problems that people bring, each through `study.optimize` without `search_space=`."""

import math

import numpy as np
import optuna
import pytest
from optuna.distributions import FloatDistribution
from optuna.samplers import PartialFixedSampler, RandomSampler

from optuna_arlch import ARLCHSampler, InfeasibleConstraintsError
from tests.helpers import by_ranks, floats, ints, lost, optimise


def best_vector(study):
    return np.array(list(study.best_params.values()))


def twelve_shares(trial):
    x = floats(trial, 12)
    assert x.sum() <= 1
    return ((x - 0.5) ** 2).sum()


def test_strict_ordering():
    def objective(trial):
        lo, hi = trial.suggest_float("lo", -3, 3), trial.suggest_float("hi", -3, 3)
        assert lo < hi
        return (lo - 1) ** 2 + (hi + 1) ** 2

    study = by_ranks(objective, 400, constraints="lo < hi")
    assert study.best_value == pytest.approx(2, abs=1e-6)
    assert lost(study) == 0


# The default's first sample, the middle of the box repaired, happens to be this optimum.
@pytest.mark.parametrize(("variant", "n_trials"), [("tuned", 20), ("paper", 1800)])
@pytest.mark.slow
def test_budget_that_leaves_a_sliver_of_the_box(variant, n_trials):
    study = by_ranks(twelve_shares, n_trials, np.ones(12), 1, variant=variant)
    np.testing.assert_allclose(best_vector(study), 1 / 12, atol=1e-3)
    assert lost(study) == 0


@pytest.mark.parametrize(
    "rows",
    [
        {"A_eq": np.ones(5), "b_eq": 1},
        {"constraints": "x0 + x1 + x2 + x3 + x4 == 1"},
        {"A": [[1] * 5, [-1] * 5], "b": [1, -1]},
    ],
)
def test_weights_that_sum_to_one(rows):
    def objective(trial):
        x = floats(trial, 5)
        assert abs(x.sum() - 1) <= 1e-9
        return ((x - [0.7, 0.5, 0, -0.2, -0.4]) ** 2).sum()

    study = by_ranks(objective, 400, **rows)
    np.testing.assert_allclose(best_vector(study)[:2], [0.6, 0.4], atol=1e-4)
    assert best_vector(study)[2:].tolist() == [0, 0, 0]
    assert lost(study) == 0


def test_integer_budget():
    def objective(trial):
        p, q, r = (trial.suggest_int(name, 1, 9) for name in "pqr")
        assert p + q + r <= 11
        return p * q * r

    study = optimise(objective, 60, constraints="p + q + r <= 11", direction="maximize")
    assert (study.best_value, lost(study)) == (48, 0)


@pytest.mark.slow
def test_integer_allocation_matches_dynamic_programming():
    best = [0.0] + [-math.inf] * 64
    for i in range(6):
        best = [max(best[t - x] + (i + 1) * x**0.5 for x in range(t + 1)) for t in range(65)]

    def objective(trial):
        x = ints(trial, 6, 0, 64)
        assert x.sum() == 64
        return np.arange(1, 7) @ np.sqrt(x)

    study = by_ranks(objective, 400, A_eq=np.ones(6), b_eq=64, direction="maximize")
    assert study.best_value == pytest.approx(best[64], abs=1e-9)


@pytest.mark.slow
def test_chain_of_integers():
    def objective(trial):
        t = ints(trial, 8, 100, 9000)
        assert (np.diff(t) >= 0).all()
        return float(((t - (8000 - 1000 * np.arange(8))) ** 2).sum())

    study = by_ranks(objective, 700, constraints=" <= ".join(f"x{i}" for i in range(8)))
    assert best_vector(study).tolist() == [4500] * 8
    assert lost(study) == 0


def test_ratio_of_log_scaled_rates():
    def objective(trial):
        end = trial.suggest_float("lr_end", 1e-7, 1e-1, log=True)
        start = trial.suggest_float("lr_start", 1e-7, 1e-1, log=True)
        assert 10 * end <= start
        return (math.log10(end) + 4) ** 2 + (math.log10(start) + 5) ** 2

    study = by_ranks(objective, 300, constraints="10*lr_end <= lr_start")
    np.testing.assert_allclose(best_vector(study), [1e-5, 1e-4], rtol=1e-3)
    decades = {math.floor(math.log10(t.params["lr_start"])) for t in study.trials[:20]}
    assert len(decades) >= 3


def test_sums_of_tiny_log_scaled_values():
    def objective(trial):
        a, b = (trial.suggest_float(name, 1e-9, 1e-5, log=True) for name in "ab")
        c = trial.suggest_float("c", 1e-18, 1e-12, log=True)
        assert c <= 1e-9 * (a + b) and a + b <= 1e-6
        return math.log10(c)

    rows = ["c <= 1e-9*(a + b)", "a + b <= 1e-6"]
    study = by_ranks(objective, 200, constraints=rows, direction="maximize")
    assert study.best_value == pytest.approx(-15, abs=1e-3)


def test_float_beside_a_stepped_float():
    def objective(trial):
        temp, time = (
            trial.suggest_float("temp", 60, 200),
            trial.suggest_float("time", 4, 10, step=0.5),
        )
        assert temp - 18.5 * time <= -20 and time * 2 == round(time * 2)
        return temp - 12 * time

    study = by_ranks(objective, 150, constraints="temp - 18.5*time <= -20", direction="maximize")
    np.testing.assert_allclose(best_vector(study), [165, 10], atol=1e-9)


def test_stepped_weights_that_sum_to_one():
    def objective(trial):
        x = floats(trial, 4, step=0.1)
        assert np.rint(10 * x).sum() == 10 and (x == np.rint(10 * x) / 10).all()
        return ((x - [0.1, 0.2, 0.3, 0.4]) ** 2).sum()

    study = optimise(objective, 80, A_eq=np.ones(4), b_eq=1)
    assert best_vector(study).tolist() == [0.1, 0.2, 0.3, 0.4]


def test_numeric_categorical():
    def objective(trial):
        batch = trial.suggest_categorical("batch", (16, 32, 64, 128))
        workers = trial.suggest_int("workers", 1, 16)
        assert batch + 15 * workers <= 200
        return batch * workers

    study = optimise(
        objective, 40, constraints="0.1*batch + 1.5*workers <= 20", direction="maximize"
    )
    assert study.best_params == {"batch": 64, "workers": 9}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.filterwarnings("error")
@pytest.mark.slow
def test_budget_over_conditional_layers(seed):
    def objective(trial):
        depth = trial.suggest_int("depth", 1, 4)
        units = [trial.suggest_int(f"units_{i}", 8, 256) for i in range(depth)]
        assert sum(units) <= 300
        return sum(map(math.sqrt, units))

    budget = "units_0 + units_1 + units_2 + units_3 <= 300"
    study = by_ranks(objective, 350, constraints=budget, direction="maximize", seed=seed)
    assert study.best_value == pytest.approx(4 * 75**0.5, abs=0.01)
    assert lost(study) == 0


def test_parameters_that_no_row_mentions():
    class Spy(RandomSampler):
        def sample_independent(self, study, trial, name, distribution):
            asked.add(name)
            return super().sample_independent(study, trial, name, distribution)

    def objective(trial):
        x, y = trial.suggest_float("x", 0, 10), trial.suggest_float("y", 0, 10)
        lr = trial.suggest_float("lr", 1e-6, 1, log=True)
        optimizer = trial.suggest_categorical("optimizer", ["sgd", "adam"])
        assert 8 <= x + y <= 9
        return (x - 2) ** 2 + (y - 3) ** 2 + (math.log10(lr) + 2) ** 2 + 1e-6 * (optimizer == "sgd")

    asked = set()
    study = by_ranks(objective, 400, constraints="8 <= x + y <= 9", independent_sampler=Spy(0))
    assert asked == {"optimizer"}
    assert study.best_value == pytest.approx(4.5, abs=1e-4)


@pytest.mark.parametrize("name", ["x0", "x5", "x11"])
@pytest.mark.parametrize("before", [0, 30])
def test_enqueued_value_is_completed(name, before):
    study = optuna.create_study(sampler=ARLCHSampler(np.ones(12), 1, seed=0))
    study.optimize(twelve_shares, n_trials=before)
    study.enqueue_trial({name: 0.9})
    study.optimize(twelve_shares, n_trials=15)
    assert study.trials[before].params[name] == 0.9
    assert lost(study) == 0


@pytest.mark.slow
def test_partially_fixed_sampler():
    sampler = PartialFixedSampler({"x11": 0.45}, ARLCHSampler(np.ones(12), 1, seed=0))
    study = optuna.create_study(sampler=sampler)
    study.optimize(twelve_shares, n_trials=100)
    np.testing.assert_allclose(best_vector(study), [0.05] * 11 + [0.45], atol=1e-3)
    assert lost(study) == 0


def test_range_that_depends_on_another_value():
    def objective(trial):
        big = trial.suggest_int("big", 2, 50)
        small = trial.suggest_int("small", 1, big)
        assert big + small <= 40 and 1 <= small <= big
        return big * small

    study = optimise(objective, 100, constraints="big + small <= 40", direction="maximize")
    assert (study.best_value, lost(study)) == (400, 0)


def test_parameters_eighteen_decades_apart():
    def objective(trial):
        size, ratio = (
            trial.suggest_float("bytes", 1e6, 1e12),
            trial.suggest_float("ratio", 1e-6, 1e-3),
        )
        assert 1e-12 * size + 1000 * ratio <= 1
        return size * ratio

    study = by_ranks(
        objective, 200, constraints="1e-12*bytes + 1000*ratio <= 1", direction="maximize"
    )
    assert study.best_value == pytest.approx(2.5e8, rel=1e-6)


def xyz(trial):
    return sum(trial.suggest_float(name, 0, 10) for name in "xyz")


def conflict_of(objective, constraints):
    with pytest.raises(InfeasibleConstraintsError) as caught:
        by_ranks(objective, 1, constraints=constraints)
    return [line.strip() for line in str(caught.value).splitlines()]


def test_error_names_the_two_rows_in_conflict():
    assert conflict_of(xyz, ["x + y <= 1", "x + y >= 2", "z <= 5"])[1:] == [
        "x + y <= 1",
        "x + y >= 2",
    ]


def test_error_names_the_row_and_the_two_ranges():
    named = conflict_of(xyz, ["x + y >= 30", "z <= 5"])[1:]
    assert named == ["x + y >= 30", "x in [0, 10]", "y in [0, 10]"]


def test_error_says_that_no_grid_point_fits():
    def objective(trial):
        return trial.suggest_int("i", 0, 10) + trial.suggest_int("j", 0, 10)

    lines = conflict_of(objective, ["i <= 9", "2*i + 2*j == 7"])
    assert "No point of the grid" in lines[0]
    assert lines[1:] == ["2*i + 2*j == 7", "i in [0, 10] step 1", "j in [0, 10] step 1"]


def test_error_names_the_comma():
    with pytest.raises(ValueError, match="character 2: a comma"):
        ARLCHSampler(constraints="0,5*x <= 1")


def test_misspelt_name_gets_its_near_match():
    near = "'learning_rte' .did you mean 'learning_rate'"
    with pytest.raises(ValueError, match=near):
        space = {"learning_rate": FloatDistribution(0, 1)}
        ARLCHSampler(constraints="learning_rte <= 0.1", search_space=space)
    with pytest.warns(UserWarning, match=near) as caught:
        optimise(
            lambda t: t.suggest_float("learning_rate", 0, 1), 20, constraints="learning_rte <= 0.1"
        )
    assert len(caught) == 1


@pytest.mark.parametrize("n", [2, 4])
def test_error_gives_both_counts_and_the_names(n):
    with pytest.raises(ValueError, match=rf"3 columns.* {n} numeric.*'x0', 'x1'.*`param_names`"):
        optimise(lambda trial: floats(trial, n).sum(), 1, [[1, 1, 1]], [1])
