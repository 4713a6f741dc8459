"""How right `shadow_prices` and `recommend` are where the truth is known, and how long they take.

python -m examples.measure.analysis multipliers
python -m examples.measure.analysis budgets --data FOLDER [--measured]
python -m examples.measure.analysis noise --seeds 5 [--trials 200]
python -m examples.measure.analysis speed
"""

import argparse
import time
from pathlib import Path
from typing import Any

import numpy as np
import optuna
from optuna.distributions import CategoricalDistribution, FloatDistribution
from scipy.optimize import Bounds, LinearConstraint, minimize

from examples.benchmark import hock_schittkowski, measurements, sets
from examples.benchmark.problem import Array, Problem
from examples.benchmark.task import Task, shares_of, values_at
from optuna_arlch import ARLCHSampler, FeasibleSampler
from optuna_arlch.analysis import price_curve, recommend, shadow_prices

SMALL_STEP = 0.001  # The gain of so small a step is about the multiplier times the step.
COSTLY = 0.005  # A limit is costly if it gains this share of the gap to random search.
NOISY_TABLES = {
    "tune": (("parkinsons_telemonitoring", "slice_localization"), ("car", "kc1")),
    "report": (("naval_propulsion", "protein_structure"), ("phoneme", "vehicle")),
}


def optimised(
    problem: Problem | Task, seed: int, n_trials: int, **constraints: Any
) -> optuna.Study:
    """Each trial has its true value as an attribute, and what it takes of a budget."""
    rng = np.random.default_rng(seed)

    def objective(trial: optuna.Trial) -> float:
        x = problem.suggest(trial)
        observed, true = problem.observe(x, rng)
        trial.set_user_attr("true", true)
        if "outcome_constraints" in constraints:
            trial.set_user_attr("spent", float(spent(problem, x[None])[0]))
        return observed

    sampler = ARLCHSampler(**(constraints or problem.constraint_arguments), seed=seed)
    study = optuna.create_study(sampler=sampler)
    study.optimize(objective, n_trials=n_trials)
    return study


def least(problem: Problem, b: Array, start: Array) -> float:
    return minimize(
        problem.objective,
        start,
        method="SLSQP",
        bounds=Bounds(problem.lower, problem.upper),
        constraints=LinearConstraint(problem.A, ub=b),
        tol=1e-12,
    ).fun


def multipliers(options: argparse.Namespace) -> None:
    """Against SLSQP on the true objective, for the published problems that have inequalities."""
    errors = []
    slack_gains = []
    for name, published in hock_schittkowski.PROBLEMS.items():
        problem = Problem(name=name, **vars(published))
        for seed in range(options.seeds if len(problem.b) else 0):
            study = optimised(problem, seed, options.trials)
            best = np.array([study.best_params[each] for each in problem.names])
            today = least(problem, problem.b, best)
            for price in shadow_prices(study, SMALL_STEP):
                is_moved = np.array([f"A[{i}]" for i in range(len(problem.b))]) == price.name
                step = (price.loosened - price.limit) * is_moved
                # The slope at today's limit, which is the multiplier, over the whole step.
                true = 100 * (today - least(problem, problem.b + step / 100, best))
                if true > 1e-7:
                    errors.append(abs(price.gain / true - 1))
                    is_wrong = errors[-1] >= 0.2
                else:
                    slack_gains.append(price.gain)
                    is_wrong = price.gain > 0
                if is_wrong:
                    print(f"  {name} {price.name}: {price.gain:.3g} for {true:.3g}")
    print(f"Binding rows within 20%: {np.sum(np.less(errors, 0.2))} of {len(errors)}")
    print(f"Their median error: {np.median(errors):.1%}")
    print(f"Slack rows at exactly 0: {slack_gains.count(0)} of {len(slack_gains)}")


def spent(task: Task, points: Array) -> Array:
    columns = dict(zip(task.space, np.nan_to_num(points).T, strict=True))
    budget = task.constraint
    return columns[budget.size] + budget.price * columns[budget.depth]


def points_at(task: Task, shares: Array) -> Array:
    columns = {p: values_at(d, shares[:, j]) for j, (p, d) in enumerate(task.space.items())}
    for name, (parent, allowed) in task.needs.items():
        indices = [task.space[parent].choices.index(choice) for choice in allowed]
        columns[name][~np.isin(columns[parent], indices)] = np.nan
    return np.column_stack([*columns.values()])


def searched(task: Task, limits: list[float]) -> tuple[Array, Array]:
    """Points and their true values, from a long search under each of these budgets in turn."""
    rng = np.random.default_rng(0)
    if task.measured is not None:
        points = measurements.two_layer_network(task.name.split("-")[1], 10**6).measured
        points = points[spent(task, points) <= max(limits)]
        return points, task.measure(points).mean(axis=1)
    shares = rng.random((3000, len(task.space)))
    points = points_at(task, shares)
    values = task.measure(points).mean(axis=1)
    for limit in limits:
        for elite in np.maximum(200 - 10 * np.arange(40), 10):
            order = np.argsort(np.where(spent(task, points) <= limit, values, np.inf))
            parents = shares[order[rng.integers(elite, size=150)]]
            steps = rng.choice([0.02, 0.1, 0.5], (150, 1)) * rng.standard_normal(parents.shape)
            children = np.clip(parents + steps * (rng.random(parents.shape) < 0.3), 0, 1)
            shares = np.vstack([shares, children])
            points = np.vstack([points, points_at(task, children)])
            values = np.append(values, task.measure(points[-150:]).mean(axis=1))
    return points, values


def free_limit(task: Task, best: Array) -> str:
    """It cuts a third off the far end of the range in which the best point is nearest to an end."""
    shares = {
        name: float(shares_of(distribution, x))
        for (name, distribution), x in zip(task.space.items(), best, strict=True)
        if name not in (*task.needs, task.constraint.size, task.constraint.depth, "lambda")
        and not (
            isinstance(distribution, CategoricalDistribution)
            and isinstance(distribution.choices[0], str)
        )
    }
    name = max(shares, key=lambda each: abs(shares[each] - 0.5))
    relation, end = ("<=", 0.66) if shares[name] < 0.5 else (">=", 0.34)
    return f"{name} {relation} {values_at(task.space[name], np.array([end]))[0]:.3g}"


def budgets(options: argparse.Namespace) -> None:
    """Each task gets a second limit that costs nothing. The true gain is from searching again."""
    covered = []
    ranked = []
    separated = []
    for task in sets.load("budgets", options.split, options.data):
        limit = task.constraint.limit
        points, values = searched(task, [limit, 1.1 * limit, limit])
        today = np.where(spent(task, points) <= limit, values, np.inf)
        true = today.min() - values[spent(task, points) <= 1.1 * limit].min()
        gap = np.quantile(today[:3000][np.isfinite(today[:3000])], 0.25) - today.min()
        constraints: dict[str, Any] = {"free": free_limit(task, points[today.argmin()])}
        if options.measured:
            arguments = {"outcome_constraints": {"budget": f"spent <= {limit}"}}
        else:
            arguments = {}
            constraints["budget"] = task.constraint.text(task.space)
        for seed in range(options.seeds):
            study = optimised(task, seed, options.trials, constraints=constraints, **arguments)
            budget, free = sorted(shadow_prices(study))
            covered.append(budget.low <= true <= budget.high)
            if true >= COSTLY * gap:
                ranked.append(budget.gain > free.gain)
                separated.append(budget.gain > free.high)
            numbers = np.array([true, *budget[3:], *free[3:]]) / gap
            print(f"  {task.name:32}", *(f"{each:.3f}" for each in numbers), flush=True)
    print(f"Intervals that cover the budget's true gain: {sum(covered)} of {len(covered)}")
    print(f"Costly budgets that rank above the free limit: {sum(ranked)} of {len(ranked)}")
    print(f"And whose gain lies above its whole interval: {sum(separated)} of {len(separated)}")


def noise(options: argparse.Namespace) -> None:
    """Regrets are shares of the gap between the best value and that of an easy guess.

    No recommendation can do better than the best of the trials, by their true values.
    """
    two_layers, deep = NOISY_TABLES[options.split]
    tables = [measurements.two_layer_network(each, 320) for each in two_layers]
    tables += [measurements.deep_network(each, 30_000) for each in deep]
    synthetic = sets.load("noisy", options.split)
    noisier = [sets.with_additive_noise(each, 0.1) for each in synthetic if "additive" in each.name]
    print("| Problems | Studies | Looks best | Recommended | Difference | At best | Covered |")
    print("|---|---|---|---|---|---|---|")
    for name, problems in ("Synthetic", synthetic), ("10% noise", noisier), ("Tables", tables):
        results = []
        for problem in problems:
            for seed in range(options.seeds):
                study = optimised(problem, seed, options.trials)
                trial, _, low, high = recommend(study)
                true = trial.user_attrs["true"]
                looks_best = problem.regret(study.best_trial.user_attrs["true"])
                truths = (each.user_attrs.get("true", np.inf) for each in study.trials)
                best = problem.regret(min(truths))
                results.append((looks_best, problem.regret(true), best, low <= true <= high))
        looks_best, ours, best, covered = np.transpose(results)
        error = np.std(ours - looks_best, ddof=1) / np.sqrt(len(ours)) / looks_best.mean()
        print(
            f"| {name} | {len(ours)} | {looks_best.mean():.4f} | {ours.mean():.4f} "
            f"| {ours.mean() / looks_best.mean() - 1:+.0%} ± {error:.0%} "
            f"| {best.mean() / looks_best.mean() - 1:+.0%} | {covered.mean():.0%} |",
            flush=True,
        )


def speed(options: argparse.Namespace) -> None:
    """At 50 parameters and 2,000 noisy trials, with five declared limits and a measured one."""
    rng = np.random.default_rng(0)
    names = [f"x{i}" for i in range(50)]
    space = dict.fromkeys(names, FloatDistribution(0, 1))
    sampler = FeasibleSampler(
        optuna.samplers.RandomSampler(0),
        constraints=[" + ".join(names[i::5]) + " <= 5" for i in range(5)],
        outcome_constraints={"cost": "cost <= 8"},
    )
    study = optuna.create_study(sampler=sampler)
    for x in rng.random((2000, 50)) * rng.uniform(0.5, 0.9, (2000, 1)):
        trial = optuna.trial.create_trial(
            params=dict(zip(names, x.tolist(), strict=True)),
            distributions=space,
            value=np.sum((x - 0.7) ** 2) + 0.1 * rng.standard_normal(),
            user_attrs={"cost": float(x @ x)},
        )
        study.add_trial(trial)

    peer = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=0))
    peer.add_trials(study.trials)
    calls = {
        "One trial of `TPESampler`": lambda: peer.ask(space),
        "`recommend`": lambda: recommend(study),
        "`shadow_prices`": lambda: shadow_prices(study),
        "The curve of `plot_shadow_price`": lambda: price_curve(study, "cost"),
    }
    print("| Call | Seconds | In trials of TPE |\n|---|---|---|")
    seconds = []
    for name, call in calls.items():
        start = time.process_time()
        call()
        seconds.append(time.process_time() - start)
        print(f"| {name} | {seconds[-1]:.1f} | {seconds[-1] / seconds[0]:.1f} |", flush=True)


def main() -> None:
    parts = {part.__name__: part for part in (multipliers, budgets, noise, speed)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("part", choices=parts)
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--trials", type=int, default=100)
    parser.add_argument("--split", choices=sets.SPLITS, default="report")
    parser.add_argument("--data", type=Path, help="the folder of the benchmark's measurements")
    parser.add_argument("--measured", action="store_true", help="measure the budget in each trial")
    options = parser.parse_args()
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    parts[options.part](options)


if __name__ == "__main__":
    main()
