"""Whether ranking pruned trials helps: the measurement behind `consider_pruned_trials=True`.

python -m examples.measure.pruning
"""

import numpy as np
import optuna
from optuna.pruners import BasePruner, HyperbandPruner, MedianPruner, PercentilePruner
from optuna.trial import TrialState

from optuna_arlch import ARLCHSampler

N, STEPS, TRIALS, SEEDS = 8, 9, 200, 15
BEST = np.arange(1, N + 1) / (N * (N + 1) / 2)  # Shares that use the whole budget.


def best_gap(pruner: BasePruner, consider: bool, seed: int) -> tuple[float, float]:
    """The best trial's distance from the optimal value, and the share of trials pruned."""
    rng = np.random.default_rng(seed)

    def objective(trial: optuna.Trial) -> float:
        x = np.array([trial.suggest_float(f"x{i}", 0, 1) for i in range(N)])
        gap = float(((x - BEST - 0.1) ** 2).sum() - N * 0.1**2)
        for step in range(STEPS):  # A learning curve, whose early reports are off by 30%.
            trial.report(gap * rng.lognormal(0, 0.3 / (1 + step)) + 1 / (1 + step), step)
            if trial.should_prune():
                raise optuna.TrialPruned
        return gap

    sampler = ARLCHSampler(
        np.ones(N), 1, seed=seed, consider_pruned_trials=consider, surrogate=False
    )
    study = optuna.create_study(sampler=sampler, pruner=pruner, study_name=str(seed))
    study.optimize(objective, n_trials=TRIALS)
    return study.best_value, len(study.get_trials(states=[TrialState.PRUNED])) / TRIALS


def main() -> None:
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    print("| Pruner | `True` | `False` |\n|---|---|---|")
    for pruner in (MedianPruner(), HyperbandPruner(1, STEPS), PercentilePruner(5)):
        runs = [[best_gap(pruner, on, seed) for seed in range(SEEDS)] for on in (True, False)]
        cells = [f"{gap:.1e} ({pruned:.0%} pruned) |" for gap, pruned in np.median(runs, axis=1)]
        print(f"| `{type(pruner).__name__}` |", *cells)


if __name__ == "__main__":
    main()
