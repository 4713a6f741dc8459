"""Follow a constrained study in optuna-dashboard.

    python examples/dashboard.py
    optuna-dashboard sqlite:///feed.db

The study mixes the cheapest animal feed that has enough protein and not too much fibre or fat.
"""

import optuna

from optuna_arlch import ARLCHSampler
from optuna_arlch.visualization import DashboardCallback, constraint_table, update_dashboard

PRICES = {"maize": 0.22, "soy": 0.48, "oats": 0.19, "bran": 0.12}
CONSTRAINTS = [
    "maize + soy + oats + bran == 100",  # Kilograms.
    "0.09*maize + 0.44*soy + 0.11*oats + 0.16*bran >= 18",  # Protein.
    "0.02*maize + 0.06*soy + 0.11*oats + 0.10*bran <= 6",  # Fibre.
    "0.04*maize + 0.02*soy + 0.05*oats + 0.04*bran <= 4",  # Fat.
]


def objective(trial: optuna.Trial) -> float:
    mix = {name: trial.suggest_float(name, 0, 70) for name in PRICES}
    # Large orders of one ingredient cost more by the kilogram.
    return sum(PRICES[name] * amount * (1 + amount / 100) for name, amount in mix.items())


def main(n_trials: int = 200, storage: str = "sqlite:///feed.db") -> optuna.Study:
    sampler = ARLCHSampler(constraints=CONSTRAINTS, seed=0)
    study = optuna.create_study(
        study_name="feed", storage=storage, sampler=sampler, load_if_exists=True
    )
    study.optimize(objective, n_trials=n_trials, callbacks=[DashboardCallback()])
    update_dashboard(study)  # The callback may have skipped the last trials.
    print(constraint_table(study))
    print(f"\nTo see the figures, run: optuna-dashboard {storage}")
    return study


if __name__ == "__main__":
    main()
