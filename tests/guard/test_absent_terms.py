"""Sums whose terms come and go, and constraints that an absence leaves nothing to say."""

import math
import warnings
from itertools import pairwise

import optuna
import pytest
from optuna.distributions import CategoricalDistribution, FloatDistribution

from optuna_arlch import best_feasible_trial
from tests.helpers import is_marked_infeasible, lost, study_of

both = pytest.mark.parametrize("kind", ["arlch", "random"])
pytestmark = pytest.mark.filterwarnings("error::UserWarning")

CHANNELS = range(12)
TOTAL = " + ".join(f"x{i}" for i in CHANNELS) + " == 120"
GATED = " + ".join(f"(x{i} if on{i} else 0)" for i in CHANNELS) + " == 120"
BEST = 12 * math.sqrt(10)


def is_on(trial, i):
    return trial.suggest_categorical(f"on{i}", [False, True])


def interleaved(trial):
    return [trial.suggest_float(f"x{i}", 5, 40) for i in CHANNELS if is_on(trial, i)]


def flags_first(trial):
    on = [i for i in CHANNELS if is_on(trial, i)]
    return [trial.suggest_float(f"x{i}", 5, 40) for i in on]


def all_asked(trial):
    pairs = [(is_on(trial, i), trial.suggest_float(f"x{i}", 5, 40)) for i in CHANNELS]
    return [x for on, x in pairs if on]


def reach(spend):
    def objective(trial):
        x = spend(trial)
        assert sum(x) == pytest.approx(120, rel=1e-9)
        return sum(map(math.sqrt, x))

    return objective


@both
@pytest.mark.parametrize("spend", [interleaved, flags_first])
def test_terms_with_a_switch_each_are_never_all_off(kind, spend):
    study = study_of(kind, constraints=TOTAL)  # To minimise draws the search toward none.
    study.optimize(reach(spend), n_trials=12)
    assert lost(study) == 0
    assert len({frozenset(trial.params) for trial in study.trials}) >= 4


@pytest.mark.slow
def test_the_best_split_over_switched_channels_is_found():
    study = study_of("arlch", constraints=TOTAL, direction="maximize")
    study.optimize(reach(interleaved), n_trials=45)
    assert lost(study) == 0 and study.best_value > BEST - 0.05


@pytest.mark.parametrize("kind", [pytest.param("arlch", marks=pytest.mark.slow), "random"])
@pytest.mark.parametrize("spend", [interleaved, all_asked])
def test_a_sum_of_gated_terms_is_met_without_dead_ends(kind, spend):
    study = study_of(kind, constraints=GATED, direction="maximize")
    study.optimize(reach(spend), n_trials=5)
    assert lost(study) == 0
    assert len({tuple(t.params.get(f"on{i}") for i in CHANNELS) for t in study.trials}) >= 3


SWITCHES = {
    "named after the term": lambda t, p: t.suggest_categorical(f"use_{p}", [True, False]),
    "integers": lambda t, p: t.suggest_int(f"has_{p}", 0, 1),
    "negated": lambda t, p: not t.suggest_categorical(f"skip_{p}", [True, False]),
    "words": lambda t, p: t.suggest_categorical(f"{p}_source", ["none", "tap", "jar"]) != "none",
    "unrelated names": lambda t, p: t.suggest_categorical(p[::-1], [False, True]),
}


@pytest.mark.parametrize("switch", SWITCHES)
@pytest.mark.parametrize(("kind", "are_flags_first"), [("arlch", False), ("random", True)])
def test_switches_of_any_kind_keep_a_term(kind, switch, are_flags_first):
    def objective(trial):
        names = (p for p in ("water", "oil", "salt") if SWITCHES[switch](trial, p))
        names = list(names) if are_flags_first else names
        shares = [trial.suggest_float(name, 0.1, 1) for name in names]
        assert sum(shares) == pytest.approx(1)
        return len(shares) + shares[0] / 2

    study = study_of(kind, constraints="water + oil + salt == 1")
    study.optimize(objective, n_trials=14)
    assert lost(study) == 0 and study.best_value < 3


@both
@pytest.mark.parametrize("has_own_switches", [False, True])
def test_a_sum_in_a_branch_that_is_not_taken_does_not_apply(kind, has_own_switches):
    def objective(trial):
        if not trial.suggest_categorical("ensemble", [False, True]):
            return trial.suggest_float("alone", 0, 1)
        members = (i for i in range(3) if not has_own_switches or is_on(trial, i))
        assert sum(trial.suggest_float(f"x{i}", 0, 1) for i in members) == pytest.approx(1)
        return 2

    study = study_of(kind, constraints="x0 + x1 + x2 == 1")
    study.optimize(objective, n_trials=20)
    assert lost(study) == 0 and not any(map(is_marked_infeasible, study.trials))
    assert not study.best_params["ensemble"] and best_feasible_trial(study) == study.best_trial


@both
@pytest.mark.parametrize("fewest", [0, 1])
def test_a_variable_number_of_weights_sums_to_one_from_the_first_trial(kind, fewest):
    def objective(trial):
        w = [trial.suggest_float(f"w{i}", 0.1, 1) for i in range(trial.suggest_int("k", fewest, 4))]
        assert not w or sum(w) == pytest.approx(1)
        return (len(w) - 2) ** 2

    study = study_of(kind, constraints="w0 + w1 + w2 + w3 == 1")
    study.optimize(objective, n_trials=20)
    assert lost(study) == 0 and study.best_value == 0
    assert fewest in {trial.params["k"] for trial in study.trials}


@both
@pytest.mark.parametrize("high", [0.4, 1])
def test_a_flag_that_only_looks_like_a_switch_is_searched_too(kind, high):
    def objective(trial):
        flags = [trial.suggest_categorical(f"log_{name}", [False, True]) for name in "abc"]
        assert sum(trial.suggest_float(name, 0.1, high) for name in "abc") == pytest.approx(1)
        return sum(flags)

    study = study_of(kind, constraints="a + b + c == 1")
    study.optimize(objective, n_trials=25)
    assert lost(study) <= 2 and study.best_value == 0


@both
def test_channels_that_a_baseline_left_off_cost_no_dead_ends(kind):
    study = study_of(kind, constraints=TOTAL, direction="maximize")
    study.enqueue_trial({f"on{i}": i < 4 for i in CHANNELS})
    study.optimize(reach(interleaved), n_trials=15)
    assert lost(study) == 0
    assert {f"x{i}" for i in CHANNELS} <= {p for trial in study.trials for p in trial.params}


@both
def test_switches_in_a_search_space_are_kept_from_the_first_trial(kind):
    space = {f"on{i}": CategoricalDistribution([False, True]) for i in CHANNELS}
    space |= {f"x{i}": FloatDistribution(5, 40) for i in CHANNELS}
    study = study_of(kind, constraints=TOTAL, search_space=space)
    study.optimize(reach(flags_first), n_trials=6)
    assert lost(study) == 0


@pytest.mark.parametrize(("kind", "n_earlier"), [("arlch", 3), ("random", 3), ("random", 0)])
@pytest.mark.slow
def test_a_trial_enqueued_with_all_terms_off_stands_and_is_not_the_best(kind, n_earlier):
    study = study_of(kind, constraints=TOTAL)
    study.optimize(reach(interleaved), n_trials=n_earlier)
    study.enqueue_trial({f"on{i}": False for i in CHANNELS})
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*Sampler was given")
        with pytest.warns(UserWarning, match="marked infeasible"):
            study.optimize(lambda trial: len(interleaved(trial)), n_trials=1)
        study.optimize(reach(interleaved), n_trials=4 if n_earlier else 14)
    assert study.trials[n_earlier].value == 0 and is_marked_infeasible(study.trials[n_earlier])
    assert study.best_value > 0
    study.sampler = optuna.samplers.RandomSampler()
    assert best_feasible_trial(study).value > 0


def size(trial):
    units = [trial.suggest_int(f"u{i}", 8, 512) for i in range(trial.suggest_int("n", 2, 3))]
    return sum(a * b for a, b in pairwise(units))


@both
@pytest.mark.parametrize(
    "text",
    [
        "u0*u1 + u1*u2 <= 20000",
        "80 >= 4 * (u0*u1 + u1*u2) / 1000",
        "n > 3 or sum([u0*u1, u1*u2]) - 20000 <= 0",
    ],
)
@pytest.mark.slow
def test_a_product_that_needs_an_absent_layer_counts_as_zero(kind, text):
    def objective(trial):
        assert size(trial) <= 20_000
        return size(trial)

    study = study_of(kind, constraints=text, direction="maximize")
    study.optimize(objective, n_trials=14)
    assert lost(study) <= 1 and {trial.params["n"] for trial in study.trials} == {2, 3}


@both
def test_a_lower_limit_on_a_sum_of_products_holds_without_the_last(kind):
    def objective(trial):
        assert size(trial) >= 100_000
        return size(trial)

    study = study_of(kind, constraints="u0*u1 + u1*u2 >= 100000")
    study.optimize(objective, n_trials=14)
    assert lost(study) == 0 and {trial.params["n"] for trial in study.trials} == {2, 3}


def test_a_trial_that_stops_early_is_not_blamed_for_the_products_it_did_not_reach():
    def objective(trial):
        if trial.number == 2:
            trial.suggest_int("n", 2, 3), trial.suggest_int("u0", 8, 512)
            trial.suggest_int("u1", 8, 512)
            raise optuna.TrialPruned
        return size(trial)

    study = study_of("random", constraints="u0*u1 + u1*u2 >= 300000")
    study.optimize(objective, n_trials=4)
    assert not any(map(is_marked_infeasible, study.trials))


@pytest.mark.parametrize(
    ("constraint", "n_warnings"),
    [
        ("u2 <= u1", 1),
        ("u0 * u1 * u2 <= 1e6", 1),
        ("u0*u1 - u1*u2 <= 0", 1),
        (lambda u1, u2: u2 <= u1, 1),
        ("n < 3 or u2 <= u1", 0),
        ("u2 <= 100", 0),
        ("u0 + u1 + u2 <= 600", 0),
        (lambda u1, u2=0: u2 <= u1, 0),
    ],
)
def test_a_constraint_that_an_absence_skips_says_so_once(constraint, n_warnings):
    study = study_of("random", constraints={"shape": constraint})
    for n in (2, 3, 2, 2):
        study.enqueue_trial({"n": n})
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        study.optimize(size, n_trials=4)
    skips = [str(each.message) for each in caught if "did not apply" in str(each.message)]
    assert len(skips) == n_warnings
    assert all("shape" in message and "'u2'" in message for message in skips)


@both
def test_a_wrong_guess_at_a_count_is_no_error(kind):
    """`k` goes up to 2 before two terms, so it looks like their count."""

    def objective(trial):
        trial.suggest_int("k", 0, 2)
        first = trial.suggest_categorical("p2", [0, 2, 4])
        second = trial.suggest_int("p3", -2, 0)
        assert (first, second) == (2, -1)
        return 0

    study = study_of(kind, constraints="p2 + 5*p3 == -3")
    study.enqueue_trial({"k": 0})
    study.optimize(objective, n_trials=3)
    assert lost(study) <= 1


@both
def test_an_enqueued_term_is_not_counted_on_where_it_has_stayed_away(kind):
    totals = []

    def objective(trial):
        is_wide = trial.suggest_categorical("wide", [False, True])
        total = trial.suggest_int("a", 0, 5)
        if is_wide and trial.suggest_int("level", 1, 4) == 4:
            total += trial.suggest_int("b", 0, 9)
        totals.append(total)
        return total

    study = study_of(kind, constraints="a + b == 8")
    study.enqueue_trial({"wide": False})
    study.enqueue_trial({"wide": False, "b": 4})
    with pytest.warns(UserWarning):
        study.optimize(objective, n_trials=2)
    assert len(totals) == 1 and study.trials[1].state == optuna.trial.TrialState.PRUNED


@both
@pytest.mark.parametrize("seed", range(3))
def test_few_trials_go_to_finding_the_choice_that_brings_a_needed_term(kind, seed):
    totals = []

    def objective(trial):
        for decoy in ("optimiser", "activation"):
            trial.suggest_categorical(decoy, list("abcdef"))
        mode = trial.suggest_categorical("mode", ["plain", "wide", "deep"])
        total = trial.suggest_int("a", 0, 20)
        if mode == "deep":
            total += trial.suggest_int("b", 0, 20)
        totals.append(total)
        return total

    study = study_of(kind, constraints="a + b >= 30", seed=seed)
    study.enqueue_trial({"mode": "plain"})
    with pytest.warns(UserWarning):
        study.optimize(objective, n_trials=14)
    assert sum(total < 30 for total in totals) <= 3 and totals[-1] >= 30


@both
def test_a_gated_sum_does_not_apply_to_a_branch_without_its_terms(kind):
    def objective(trial):
        gates = {p: trial.suggest_categorical(f"use_{p}", [False, True]) for p in "xy"}
        if trial.suggest_categorical("mode", ["blend", "plain"]) == "plain":
            return 0
        return sum(trial.suggest_float(p, 0, 1) for p, is_open in gates.items() if is_open)

    study = study_of(kind, constraints="(x if use_x else 0) + (y if use_y else 0) == 1")
    study.enqueue_trial({"use_x": True, "use_y": True, "mode": "blend"})
    study.enqueue_trial({"use_x": True, "use_y": True, "mode": "plain"})
    study.optimize(objective, n_trials=2)
    assert study.trials[1].value == 0 and not is_marked_infeasible(study.trials[1])


def capped(is_capped, has_spare):
    def objective(trial):
        x = trial.suggest_float("x", 0, 1 if is_capped(trial.number) else 10)
        trial.suggest_categorical("kind", list("abcdefghijkl"))
        return x + (trial.suggest_float("spare", 0, 10) if has_spare(trial.number) else 0)

    return objective


@both
@pytest.mark.filterwarnings("ignore:.*no trial has suggested")
def test_a_narrow_range_is_not_left_to_a_term_that_has_never_come(kind):
    study = study_of(kind, constraints="x + spare >= 4")
    study.optimize(capped(lambda number: number in (3, 5), lambda number: False), n_trials=9)
    assert [trial.number for trial in study.trials if trial.value is None] == [3, 5]
    assert min(trial.value for trial in study.trials if trial.value is not None) >= 4


@both
@pytest.mark.filterwarnings("ignore:.*no trial has suggested")
def test_a_range_that_stays_narrow_is_left_to_a_term_that_now_comes(kind):
    study = study_of(kind, constraints="x + spare >= 4")
    study.optimize(capped(lambda number: number >= 3, lambda number: number >= 3), n_trials=12)
    assert lost(study) <= 2
    assert min(trial.value for trial in study.trials if trial.value is not None) >= 4 - 1e-12


def leaks_beside_a_count(kind, name, seed):
    """The count goes up to 3, as if it brought `w2`. It does not."""

    def objective(trial):
        total = trial.suggest_float("w0", 0, 1) + trial.suggest_float("w1", 0, 1)
        trial.set_user_attr("total", total)
        return total - trial.suggest_int(name, 1, 3)

    study = study_of(kind, constraints="w0 + w1 + w2 >= 1.5", seed=seed)
    study.optimize(objective, n_trials=30)
    assert lost(study) == 0
    return sum(trial.user_attrs["total"] < 1.5 - 1e-12 for trial in study.trials)


@both
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.filterwarnings("ignore:.*no trial has suggested")
def test_an_integer_that_fits_by_chance_is_not_counted_on_to_bring_a_term(kind, seed):
    assert leaks_beside_a_count(kind, "folds", seed) == 0


@both
@pytest.mark.parametrize("seed", range(4))
def test_a_count_that_has_failed_to_bring_a_term_is_not_trusted_again(kind, seed):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        leaks = leaks_beside_a_count(kind, "n_folds", seed)
    assert leaks == sum("marked infeasible" in str(each.message) for each in caught) <= 1
