"""Follow a constrained study in optuna-dashboard.

    python examples/dashboard.py
    optuna-dashboard sqlite:///mixture.db

The study mixes training data for a language model. The licences' cost is known in advance, and the
model's toxicity only once it is trained. Formulas stand in for the training, so it takes seconds.
"""

import math

import optuna

from optuna_arlch import ARLCHSampler
from optuna_arlch.visualization import DashboardCallback, constraint_table, update_dashboard

WORTH = {"web": 0.30, "books": 0.22, "code": 0.08, "maths": 0.06}
CONSTRAINTS = [
    "web + books + code + maths == 100",  # Percent.
    "3*books + code + 2*maths <= 110",  # The licences.
    "maths <= 25",  # There is no more.
]


def objective(trial: optuna.Trial) -> float:
    mix = {name: trial.suggest_float(name, 0, 80) for name in WORTH}
    trial.set_user_attr("toxicity", 0.4 + (mix["web"] / 36) ** 2 + mix["books"] / 200)
    # Each source teaches less, the more of it there is.
    return 4 - sum(WORTH[name] * math.log(share + 5) for name, share in mix.items())


def main(n_trials: int = 120, storage: str = "sqlite:///mixture.db") -> optuna.Study:
    sampler = ARLCHSampler(CONSTRAINTS, outcome_constraints="toxicity <= 2", seed=0)
    study = optuna.create_study(
        study_name="mixture", storage=storage, sampler=sampler, load_if_exists=True
    )
    study.optimize(objective, n_trials=n_trials, callbacks=[DashboardCallback()])
    update_dashboard(study)  # The callback may have skipped the last trials.
    print(constraint_table(study))
    print(f"\nTo see the figures, run: optuna-dashboard {storage}")
    return study


if __name__ == "__main__":
    main()
