import itertools
import math

import numpy as np
import optuna
import pytest

from optuna_arlch import ARLCHSampler
from optuna_arlch.analysis import price_curve, shadow_prices
from tests.analysis.studies import bowl, by_name, least_in_bowl, random_study

A_TENTH_MORE = least_in_bowl(8) - least_in_bowl(8.8)


@pytest.fixture(scope="module")
def study():
    constraints = {
        "free": "x <= 7",
        "logic": "x < 9 or y < 9",
        "budget": "x + y <= 8",
        "function": lambda x: x > 0.01,
    }
    return random_study(bowl, trials=40, constraints=constraints)


def test_a_binding_limit_comes_first_and_a_slack_one_is_free(study):
    budget, free, *_ = shadow_prices(study)
    assert budget[:4] == ("budget", 8, pytest.approx(8.8), pytest.approx(A_TENTH_MORE, rel=0.01))
    assert budget.low <= budget.gain <= budget.high < 1.1 * A_TENTH_MORE
    assert free[:5] == ("free", 7, pytest.approx(7.7), 0, 0)


def test_logic_and_functions_say_that_they_have_no_price(study):
    prices = shadow_prices(study)
    assert [price.name for price in prices[2:]] == ["logic", "function"]
    assert np.isnan([price[1:] for price in prices[2:]]).all()
    assert "logic" in prices.notes["logic"] and "function" in prices.notes["function"]
    assert str(prices).count("no price") == 2
    with pytest.raises(ValueError, match="'logic' has no price"):
        price_curve(study, "logic")


def test_the_curve_follows_the_true_optimum_on_both_sides_of_the_limit(study):
    curve = price_curve(study, "budget")
    assert (curve.relation, curve.limit) == ("<=", 8)
    assert curve.limits[0] < 6 and curve.limits[-1] == 12 and 8 in curve.limits
    assert curve.value == pytest.approx([least_in_bowl(each) for each in curve.limits], abs=0.05)
    assert (curve.low <= curve.value).all() and (curve.value <= curve.high).all()
    sums = [sum(trial.params.values()) for trial in study.trials]
    assert curve.tried == pytest.approx((min(sums), max(sums)))
    assert curve.trial_levels == pytest.approx(sums)
    assert curve.trial_values.tolist() == [trial.value for trial in study.trials]


def test_intervals_on_a_rugged_objective_allow_for_another_slope_beyond_the_limit():
    grid = np.stack(np.meshgrid(*[np.linspace(0, 10, 301)] * 2), axis=-1).reshape(-1, 2)
    covered = []
    for seed in range(6):
        waves = np.random.default_rng(seed).normal(0, 8, (2, 12))

        def loss(points, waves=waves):
            total = points.sum(axis=-1)
            return np.sin(points @ waves).sum(axis=-1) / 5 - total - 1.5 * np.maximum(total - 8, 0)

        def objective(trial, loss=loss):
            return float(loss(np.array([trial.suggest_float(name, 0, 10) for name in "xy"])))

        rugged = random_study(objective, trials=40, seed=seed, constraints="x + y <= 8")
        today, loosened = (loss(grid[grid.sum(axis=1) <= limit]).min() for limit in (8, 8.8))
        (price,) = shadow_prices(rugged)
        covered.append(price.low <= today - loosened <= price.high)
    assert sum(covered) >= 5


def hilly_study(seed):
    """Its optimum is at (2, 2), far within the limit. Twenty trials leave a model in doubt."""

    def objective(trial):
        offsets = np.array([trial.suggest_float(name, 0, 10) - 2 for name in "xy"])
        return float(np.sum(offsets**2 / 40 - np.cos(2 * offsets)))

    study = random_study(objective, trials=0, seed=seed, constraints="x + y <= 10")
    study.enqueue_trial({"x": 2, "y": 2})
    study.optimize(objective, n_trials=20)
    return study


def test_a_slack_limit_is_free_where_the_model_is_in_doubt_and_its_interval_shows_the_doubt():
    prices = [shadow_prices(hilly_study(seed))[0] for seed in range(6)]
    assert [price.gain for price in prices] == [0] * 6
    assert any(price.high > 0 for price in prices)


def test_a_tiny_step_gains_next_to_nothing_even_at_the_intervals_end():
    for seed in range(6):
        (price,) = shadow_prices(hilly_study(seed), loosen=1e-5)
        assert price.high < 0.01


def test_an_unknown_name_gets_the_nearest(study):
    with pytest.raises(ValueError, match=r"did you mean 'budget'.*'free', 'budget'"):
        price_curve(study, "budgte")


@pytest.mark.parametrize("loosen", [0, -0.1, math.inf, math.nan, "10%", True])
def test_loosen_must_be_a_positive_share(study, loosen):
    with pytest.raises((TypeError, ValueError), match="`loosen` must be"):
        shadow_prices(study, loosen)


def test_names_stay_text_in_a_notebook():
    prices = shadow_prices(random_study(bowl, trials=12, constraints={"<b>": "x + y <= 8"}))
    assert "&lt;b&gt;" in prices._repr_html_() and "<b>" not in prices._repr_html_()


@pytest.mark.parametrize(
    ("text", "limit", "loosened", "gain"),
    [
        ("x + y >= 16", 16, 14.4, 8 - 2.4**2 / 2),
        ("x - y >= 5", 5, 4.5, (25 - 4.5**2) / 2),
        ("x * y <= 16", 16, 17.6, 8 - 2 * (6 - 17.6**0.5) ** 2),
        ("64 <= x * y", 64, 57.6, 8 - 2 * (6 - 57.6**0.5) ** 2),
        # A limit of 0 moves by a tenth of the range of 3*x - y, which is 40.
        ("3*x <= y", 0, 4, (12**2 - 8**2) / 10),
    ],
)
def test_limits_are_shown_as_they_were_typed(text, limit, loosened, gain):
    (price,) = shadow_prices(random_study(bowl, trials=30, constraints=text))
    assert price[:4] == (text, limit, pytest.approx(loosened), pytest.approx(gain, rel=0.02))


def test_each_side_of_a_chain_has_its_own_price():
    upper, lower = shadow_prices(random_study(bowl, trials=30, constraints="2 <= x + y <= 8"))
    assert (upper.name, upper.limit) == ("2 <= x + y <= 8 #2", 8)
    assert upper.gain == pytest.approx(A_TENTH_MORE, rel=0.02)
    assert (lower.limit, lower.loosened, lower.gain) == (2, 1.8, 0)


def test_an_equality_that_no_trial_has_left_gets_a_wide_interval_and_a_note():
    prices = shadow_prices(random_study(bowl, trials=30, constraints="x + y == 8"))
    (price,) = prices
    assert abs(price.loosened - 8) == pytest.approx(0.8)
    assert price.low == 0 and price.high > A_TENTH_MORE
    assert "No trial has been off" in prices.notes["x + y == 8"]


@pytest.mark.filterwarnings("ignore:Trial .* breaks today's constraints")
def test_trials_under_an_earlier_limit_give_an_equality_its_price():
    study = random_study(bowl, trials=20, constraints="x + y <= 20")
    study.sampler = ARLCHSampler(constraints="x + y == 8", seed=0)
    study.optimize(bowl, n_trials=5)
    prices = shadow_prices(study)
    assert prices[0][2:4] == (pytest.approx(8.8), pytest.approx(A_TENTH_MORE, rel=0.02))
    assert not prices.notes


@pytest.mark.parametrize("limit", [20, 21, 23])
def test_on_a_grid_the_gain_is_that_of_brute_force(limit):
    def loss(layers, width):
        return (layers - 7) ** 2 + 2 * (width - 8) ** 2

    def objective(trial):
        return loss(trial.suggest_int("layers", 1, 8), trial.suggest_int("width", 1, 8))

    def least(bound):
        grid = itertools.product(range(1, 9), repeat=2)
        return min(loss(a, b) for a, b in grid if a * b <= bound)

    (price,) = shadow_prices(random_study(objective, 40, constraints=f"layers * width <= {limit}"))
    assert price.gain == pytest.approx(least(limit) - least(1.1 * limit), abs=0.05)


def test_a_measured_limit_is_priced_in_its_own_units():
    def objective(trial):
        loss = bowl(trial)
        trial.set_user_attr("latency", 10 * sum(trial.params.values()))
        trial.set_user_attr("recall", 1 - trial.params["x"] / 100)
        return loss

    limits = ["latency <= 80", "recall >= 0.92", "latency < 1000 or recall > 0"]
    study = random_study(objective, trials=40, outcome_constraints=limits)
    latency, recall, logic = shadow_prices(study)
    assert latency[:4] == (limits[0], 80, 88, pytest.approx(A_TENTH_MORE, rel=0.02))
    assert recall[:4] == (limits[1], 0.92, pytest.approx(0.828), 0)
    assert math.isnan(logic.gain)
    curve = price_curve(study, "recall >= 0.92")
    assert curve.relation == ">=" and (np.diff(curve.limits) > 0).all()


@pytest.mark.skipif(not hasattr(optuna.Trial, "set_constraint"), reason="It came with Optuna 5.")
def test_set_constraint_moves_by_a_share_of_the_measured_range():
    def objective(trial):
        loss = bowl(trial)
        trial.set_constraint("memory", sum(trial.params.values()) - 8)
        trial.set_constraint("flag", float(trial.params["x"] > 9))
        return loss

    study = random_study(objective, trials=40, constraints="x <= 100")
    prices = by_name(shadow_prices(study))
    step = 0.1 * np.ptp([sum(trial.params.values()) for trial in study.trials])
    gain = least_in_bowl(8) - least_in_bowl(8 + step)
    assert prices["memory"][1:4] == (0, pytest.approx(step), pytest.approx(gain, rel=0.02))
    assert math.isnan(prices["flag"].gain)


def test_each_objective_has_its_own_prices_and_a_gain_is_positive_when_maximising():
    def objective(trial):
        return -bowl(trial), sum(trial.params.values())

    study = random_study(objective, 30, ("maximize", "minimize"), constraints="x + y <= 8")
    assert shadow_prices(study)[0].gain == pytest.approx(A_TENTH_MORE, rel=0.02)
    assert shadow_prices(study, objective=1)[0].gain == 0
    curve = price_curve(study, "x + y <= 8")
    assert curve.value[curve.limits == 8] == pytest.approx(-8, rel=0.01)


def test_conditional_and_log_scaled_parameters_with_pruned_and_failed_trials():
    def objective(trial):
        rounds = trial.suggest_float("rounds", 10, 1000, log=True)
        has_trees = trial.suggest_categorical("booster", ["linear", "trees"]) == "trees"
        depth = trial.suggest_int("depth", 1, 3) if has_trees else 0
        if trial.number % 7 == 3:
            raise optuna.TrialPruned
        if rounds < 14:
            raise MemoryError
        return -math.log(rounds) - depth

    study = random_study(objective, trials=70, constraints="rounds + 50*depth <= 400")
    (price,) = shadow_prices(study)
    assert price.gain == pytest.approx(math.log(290 / 250), rel=0.1)


def test_a_limit_that_only_leads_to_crashes_is_worth_nothing():
    def objective(trial):
        loss = bowl(trial)
        trial.set_user_attr("size", sum(trial.params.values()))
        if trial.user_attrs["size"] > 8:
            raise MemoryError
        return loss

    study = random_study(objective, trials=120, outcome_constraints="size <= 10")
    assert shadow_prices(study)[0].gain < 0.1 * (least_in_bowl(10) - least_in_bowl(11))


@pytest.mark.parametrize("value", [lambda loss: 1.0, lambda loss: loss if loss < 50 else 1e308])
def test_constant_and_diverged_values_give_finite_prices(value):
    study = random_study(lambda trial: value(bowl(trial)), trials=30, constraints="x + y <= 8")
    (price,) = shadow_prices(study)
    assert 0 <= price.low <= price.gain <= price.high < 100


@pytest.mark.parametrize("diverged", [lambda rng: 50, lambda rng: 10 ** rng.uniform(2, 9)])
@pytest.mark.parametrize("sign", [1, -1])
def test_runs_that_diverge_beside_the_best_ones_do_not_hide_a_price(diverged, sign):
    rng = np.random.default_rng(0)

    def objective(trial):
        loss = sum(1 / (0.1 + trial.suggest_float(name, 0, 1)) for name in "ab")
        exponent = math.log10(trial.suggest_float("rate", 1e-5, 1, log=True))
        return sign * (diverged(rng) if exponent > -2.1 else loss + 0.2 * (exponent + 2) ** 2)

    direction = "minimize" if sign == 1 else "maximize"
    study = optuna.create_study(direction=direction, sampler=ARLCHSampler("a + b <= 1", seed=0))
    study.optimize(objective, n_trials=80)
    (price,) = shadow_prices(study)
    true = 2 / 0.6 - 2 / 0.65
    assert price.gain == pytest.approx(true, rel=0.2)
    assert price.low <= true <= price.high


def test_a_steep_slope_is_not_taken_for_divergence():
    def objective(trial):
        return math.exp(bowl(trial) / 3)

    study = random_study(objective, trials=40, constraints="x + y <= 8")
    assert len(price_curve(study, "x + y <= 8").trial_numbers) == 40


@pytest.mark.parametrize("seed", range(3))
def test_poor_trials_of_a_smooth_objective_are_not_taken_for_diverged(seed):
    def objective(trial):
        loss = sum(1 / (0.1 + trial.suggest_float(name, 0, 1)) for name in "ab")
        return loss + (trial.suggest_float("c", 0, 1) - 0.6) ** 2

    study = optuna.create_study(sampler=ARLCHSampler("a + b <= 1", seed=seed))
    study.optimize(objective, n_trials=60)
    assert len(price_curve(study, "a + b <= 1").trial_numbers) == 60
