"""Two scikit-learn tuning tasks under a budget, small enough for milliseconds an evaluation.

The splits divide the data differently. The true minima are unknown, so targets are relative to
the best values known, which ``python -m examples.benchmark.real`` finds again.
"""

import warnings

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, differential_evolution, minimize
from sklearn.datasets import load_diabetes, load_digits
from sklearn.exceptions import ConvergenceWarning
from sklearn.kernel_ridge import KernelRidge
from sklearn.model_selection import train_test_split
from sklearn.neural_network import MLPClassifier
from sklearn.preprocessing import scale

from .problem import Array, Problem

# From search_best_known, with scikit-learn 1.9 and SciPy 1.17.
BEST_KNOWN = {
    "kernel-ridge-tune": 0.51155983,
    "kernel-ridge-report": 0.47549896,
    "network-tune": 0.33453940,
    "network-report": 0.30301953,
}
_DATA_SEED = {"tune": 0, "report": 1}
# Nobody tunes a validation loss to eight digits.
_TARGETS = np.logspace(-0.2, -3.2, 16)


def kernel_ridge(split: str) -> Problem:
    """Ten feature weights of an RBF kernel and log10 of the ridge, on the diabetes data.

    The weights share an L1 budget, which makes the model choose among its features.
    """
    X, y = map(scale, load_diabetes(return_X_y=True))
    X_fit, X_test, y_fit, y_test = train_test_split(
        X, y, train_size=200, random_state=_DATA_SEED[split]
    )

    def squared_error(x: Array) -> float:
        weights, log_ridge = x[:10], x[10]
        model = KernelRidge(kernel="rbf", gamma=1, alpha=10**log_ridge).fit(X_fit * weights, y_fit)
        return np.mean((model.predict(X_test * weights) - y_test) ** 2)

    name = f"kernel-ridge-{split}"
    return Problem(
        name=name,
        objective=squared_error,
        minimum=BEST_KNOWN[name],
        lower=np.array([0.0] * 10 + [-2]),
        upper=np.array([0.3] * 10 + [1]),
        A=np.array([[1.0] * 10 + [0]]),
        b=np.array([0.5]),
        targets=_TARGETS,
        max_trials=300,
    )


def network(split: str) -> Problem:
    """Two layer widths, and log10 of the learning rate and of the weight decay, on the digits.

    The layers share a budget, in which a unit of the first costs more for its 64 inputs. A new
    width draws new initial weights, so the loss is deterministic but rough.
    """
    X, y = load_digits(return_X_y=True)
    X_fit, X_test, y_fit, y_test = train_test_split(
        X / 8 - 1, y, train_size=200, test_size=400, stratify=y, random_state=_DATA_SEED[split]
    )

    def brier_score(x: Array) -> float:
        model = MLPClassifier(
            (round(x[0]), round(x[1])),
            learning_rate_init=10 ** x[2],
            alpha=10 ** x[3],
            max_iter=20,
            shuffle=False,
            random_state=0,
        )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            model.fit(X_fit, y_fit)
        return np.sum((model.predict_proba(X_test) - np.eye(10)[y_test]) ** 2) / len(y_test)

    name = f"network-{split}"
    return Problem(
        name=name,
        objective=brier_score,
        minimum=BEST_KNOWN[name],
        lower=np.array([2.0, 2, -3, -3]),
        upper=np.array([16.0, 32, -0.5, 1]),
        A=np.array([[3.0, 1, 0, 0]]),
        b=np.array([28.0]),
        n_integers=2,
        targets=_TARGETS,
        max_trials=300,
    )


TASKS = (kernel_ridge, network)


def search_best_known(problem: Problem) -> Array:
    """Search with methods that are not in the comparison, and with many more evaluations."""
    bounds, rows = Bounds(problem.lower, problem.upper), LinearConstraint(problem.A, ub=problem.b)
    if problem.n_integers:
        return differential_evolution(
            problem.objective,
            bounds,
            constraints=rows,
            integrality=np.arange(problem.n) < problem.n_integers,
            strategy="randtobest1bin",
            maxiter=60,
            tol=0,
            polish=False,
            seed=0,
        ).x
    starts = np.random.default_rng(0).uniform(problem.lower, problem.upper, (16, problem.n))
    results = [
        minimize(problem.objective, x, method="SLSQP", bounds=bounds, constraints=rows, tol=1e-10)
        for x in map(problem.project, starts)
    ]
    return min(results, key=lambda result: result.fun).x


if __name__ == "__main__":
    for problem in (task(split) for task in TASKS for split in _DATA_SEED):
        x = search_best_known(problem)
        slack = problem.b - problem.A @ x
        print(f"{problem.name}: {problem.objective(x):.8f} at {x.round(4)}, slack {slack.round(6)}")
