import numpy as np
import optuna
import pytest
from scipy.optimize import NonlinearConstraint

from optuna_arlch import ARLCHSampler
from tests.helpers import lost
from tests.rules.published import PUBLISHED


def solved(problem, n_trials, **options):
    tolerance = 1e-6 * max(1, abs(problem.minimum))

    def objective(trial):
        x = [
            trial.suggest_float(p, *ends) for p, ends in zip("abcde", problem.ranges, strict=False)
        ]
        assert all(margin <= 0 for margin in problem.margins(*x))
        assert all(abs(zero) <= 1e-7 for zero in problem.zeros(*x))
        if (value := problem.value(*x)) <= problem.minimum + tolerance:
            trial.study.stop()
        return value

    study = optuna.create_study(sampler=ARLCHSampler(**{"seed": 0, **options}))
    study.optimize(objective, n_trials=n_trials)
    assert study.best_value == pytest.approx(problem.minimum, abs=tolerance)
    return study


@pytest.mark.parametrize(
    ("name", "surrogate"), [*((name, None) for name in PUBLISHED), ("hs7", False), ("g04", False)]
)
@pytest.mark.slow
def test_the_published_optimum_is_reached(name, surrogate):
    problem = PUBLISHED[name]
    study = solved(problem, 1000, constraints=problem.text, surrogate=surrogate)
    assert lost(study) <= len(problem.text)


@pytest.mark.parametrize("name", ["hs71", "g06"])
@pytest.mark.slow
def test_also_in_scipys_form(name):
    problem = PUBLISHED[name]
    forms = [NonlinearConstraint(lambda x: problem.margins(*x), -np.inf, 0)]
    forms += [NonlinearConstraint(lambda x: problem.zeros(*x), 0, 0)] * (name == "hs71")
    names = list("abcde"[: len(problem.ranges)])
    assert lost(solved(problem, 1000, constraints=forms, param_names=names, surrogate=False)) <= 2
