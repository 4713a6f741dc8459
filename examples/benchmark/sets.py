"""The sets of tasks and problems, each in two disjoint splits: to tune on and to report on."""

import itertools
import os
import tempfile
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from pathlib import Path

import cocoex
import numpy as np

from . import hock_schittkowski, measurements
from .problem import Array, Problem, least_distance
from .real import TASKS
from .task import Task

SPLITS = ("tune", "report")

HOCK_SCHITTKOWSKI = {
    "tune": (21, 24, 35, 36, 76, 231, 268, 28, 48, 62),
    "report": (37, 44, 86, 118, 224, 41, 49, 53, 112),
}
# Sphere, linear slope and different powers, each under six numbers of rows. COCO bends the rows
# of its other functions.
COCO_LINEAR = (*range(1, 7), *range(13, 19), *range(37, 43))
# Attractive sector, Rosenbrock, sharp ridge, different powers, Rastrigin, Schaffer, Gallagher.
BBOB_RUGGED = (6, 8, 13, 14, 15, 17, 21)


def coco_constrained(function: int, n: int, instance: int) -> Problem:
    """A function of COCO's bbob-constrained suite, with its rows recovered by probing."""
    suite = cocoex.Suite("bbob-constrained", f"instances:{instance}", f"dimensions:{n}")
    coco = suite.get_problem_by_function_dimension_instance(function, n, instance)
    b = -coco.constraint(np.zeros(n))
    A = np.transpose([coco.constraint(unit) + b for unit in np.eye(n)])
    for x in np.random.default_rng(0).uniform(-5, 5, (10, n)):
        if np.abs(A @ x - b - coco.constraint(x)).max() > 1e-12 * np.abs(A).max():
            raise ValueError(f"The constraints of {coco.id} are not linear.")
    return Problem(
        name=f"coco{function}-n{n}-i{instance}",
        # The problem dies with its suite, so the closure has to hold both.
        objective=lambda x, _suite=suite: coco(x),
        minimum=coco(_coco_solution(coco)),
        lower=np.array(coco.lower_bounds),
        upper=np.array(coco.upper_bounds),
        A=A,
        b=b,
    )


def _coco_solution(coco: cocoex.Problem) -> Array:
    """COCO discloses a solution only by writing it to the working directory."""
    start = os.getcwd()
    with tempfile.TemporaryDirectory() as directory:
        os.chdir(directory)
        try:
            coco._best_parameter("print")
            return np.loadtxt("._bbob_problem_best_parameter.txt")
        finally:
            os.chdir(start)


def bbob_with_rows(function: int, n: int, instance: int) -> Problem:
    """A bbob function under n / 2 random rows through its optimum.

    The added term c * sum(b - A x) is zero at the optimum and never negative on the polytope, so
    the minimum stays where it is and every row binds there, with the multiplier c.
    """
    bbob = cocoex.BareProblem("bbob", function, n, instance)
    A = np.random.default_rng([function, n, instance]).standard_normal((n // 2, n))
    A /= np.linalg.norm(A, axis=1, keepdims=True)
    b = A @ bbob.best_parameter()
    plain = Problem(
        name=f"bbob{function}-n{n}-i{instance}",
        objective=bbob,
        minimum=bbob.best_value(),
        lower=np.full(n, -5.0),
        upper=np.full(n, 5.0),
        A=A,
        b=b,
    )
    # A fifth of the central point's gap: the rows matter, and the function keeps its character.
    c = 0.25 * plain.gap / np.sum(b - A @ plain.centre)
    return replace(plain, objective=lambda x: bbob(x) + c * np.sum(b - A @ x))


def with_additive_noise(problem: Problem, share: float = 0.01) -> Problem:
    """Noise of a share of the central point's gap. 1% hides all but the first few targets."""
    return replace(
        problem,
        name=f"{problem.name}-additive",
        noise=lambda value, rng: value + share * problem.gap * rng.standard_normal(),
    )


def with_relative_noise(problem: Problem) -> Problem:
    """Noise of 20% of the distance to the minimum, which leaves every target within reach."""
    return replace(
        problem,
        name=f"{problem.name}-relative",
        noise=lambda value, rng: value + 0.2 * (value - problem.minimum) * rng.standard_normal(),
    )


def mixed_quadratic(n_integers: int, n_continuous: int, instance: int) -> Problem:
    """A rotated ellipsoid of condition 100 on [0, 10]^n, whose centre is over budget.

    One budget covers the integers and one covers everything. A last row lets the first integer
    cap the first continuous variable, as a number of machines caps their load.
    """
    k, n = n_integers, n_integers + n_continuous
    rng = np.random.default_rng([k, n, instance])
    rotation = np.linalg.qr(rng.standard_normal((n, n))).Q
    root = np.logspace(-1, 0, n)[:, None] * rotation
    ideal = rng.uniform(2, 9, n)
    A = np.array([rng.integers(1, 4, n) * (np.arange(n) < k), rng.uniform(0.5, 2, n)])
    b = np.floor([0.8, 0.7] * (A @ ideal))
    if n_continuous:
        A, b = np.vstack([A, np.eye(n)[k] - 1.5 * np.eye(n)[0]]), np.append(b, 1)
    return Problem(
        name=f"mixed{k}+{n_continuous}-i{instance}",
        objective=lambda x: np.sum((root @ (x - ideal)) ** 2),
        minimum=_enumerate_minimum(root, ideal, A, b, k),
        lower=np.zeros(n),
        upper=np.full(n, 10.0),
        A=A,
        b=b,
        n_integers=k,
    )


def _enumerate_minimum(root: Array, ideal: Array, A: Array, b: Array, k: int) -> float:
    """The least ``|root (x - ideal)|²`` on [0, 10]^n with ``A x <= b`` and k integers first."""
    n = len(ideal)
    grid = np.array(list(itertools.product(range(11), repeat=k)), dtype=float)
    integer_rows = ~A[:, k:].any(axis=1)
    grid = grid[(grid @ A[integer_rows, :k].T <= b[integer_rows]).all(axis=1)]
    # With root = Q L and L lower triangular, the first k entries of u = L (x - ideal) depend on
    # the integers alone. They bound the value from below; the rest is a least-distance problem.
    L = np.linalg.qr(root[:, ::-1]).R[::-1, ::-1]
    heads = (grid - ideal[:k]) @ L[:k, :k].T
    bounds = np.sum(heads**2, axis=1)
    rows = np.r_[A[~integer_rows], np.eye(n)[k:], -np.eye(n)[k:]]
    limits = np.r_[b[~integer_rows], np.full(n - k, 10), np.zeros(n - k)]
    G, h = rows @ np.linalg.inv(L), limits - rows @ ideal
    best = np.inf
    for i in np.argsort(bounds):
        if bounds[i] >= best:
            break
        tail = least_distance(G[:, k:], h - G[:, :k] @ heads[i])
        if tail is not None:
            best = min(best, bounds[i] + tail @ tail)
    return float(best)


def _smooth(split: str) -> list[Problem]:
    names = [f"hs{number}" for number in HOCK_SCHITTKOWSKI[split]]
    instance = {"tune": 1, "report": 2}[split]
    return [Problem(name=name, **vars(hock_schittkowski.PROBLEMS[name])) for name in names] + [
        # Dimensions alternate, and swap between families, so each number of rows meets both.
        coco_constrained(function, (5, 10)[(i + i // 6) % 2], instance)
        for i, function in enumerate(COCO_LINEAR)
    ]


def _rugged(split: str) -> list[Problem]:
    instances = {"tune": (1, 2), "report": (3,)}[split]
    return [bbob_with_rows(f, n, i) for i in instances for n in (5, 10) for f in BBOB_RUGGED]


def _noisy(split: str) -> list[Problem]:
    if split == "tune":
        bases = [coco_constrained(f, n, 4) for f, n in [(1, 10), (3, 5), (38, 5)]]
        bases += [bbob_with_rows(8, 5, 4), bbob_with_rows(14, 10, 4)]
    else:
        bases = [coco_constrained(2, 5, 5), coco_constrained(38, 10, 5), bbob_with_rows(8, 5, 5)]
    return [add(base) for add in (with_additive_noise, with_relative_noise) for base in bases]


def _mixed(split: str) -> list[Problem]:
    shapes = [(2, 3), (3, 3), (4, 2), (5, 0), (4, 6), (2, 6)]
    if split == "tune":
        return [mixed_quadratic(*shape, instance) for instance in (1, 2) for shape in shapes[:5]]
    return [mixed_quadratic(*shape, 3) for shape in shapes]


def _real(split: str) -> list[Problem]:
    return [task(split) for task in TASKS]


PROBLEM_SETS: dict[str, Callable[[str], list[Problem]]] = {
    "smooth": _smooth,
    "rugged": _rugged,
    "noisy": _noisy,
    "mixed": _mixed,
    "real": _real,
}
# These read public measurements from a folder.
TASK_SETS: dict[str, Callable[[str, Path], list[Task]]] = {
    "budgets": measurements.budgets,
    "mixtures": measurements.mixtures,
    "rules": measurements.rules,
}


@cache
def load(set_name: str, split: str, data: Path | None = None) -> list[Problem] | list[Task]:
    if set_name in PROBLEM_SETS:
        return PROBLEM_SETS[set_name](split)
    if data is None:
        raise FileNotFoundError(f"The set {set_name} needs a folder of data: pass --data.")
    return TASK_SETS[set_name](split, data)
