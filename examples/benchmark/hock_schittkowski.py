"""Linearly constrained test problems with published optima.

The numbers are those of Hock and Schittkowski, "Test Examples for Nonlinear Programming Codes"
(1981), continued from 201 by Schittkowski, "More Test Examples" (1987). A sampler needs finite
ranges, so open ones are closed here, around the solution but not centred on it. Minima without a
closed form carry more digits than were published, from SLSQP.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class HockSchittkowski:
    """Minimise ``objective`` subject to ``A x <= b``, ``A_eq x = b_eq``, ``lower <= x <= upper``.

    A kind of row that the problem lacks is a matrix of shape (0, n).
    """

    objective: Callable[[Array], float]
    lower: Array
    upper: Array
    A: Array
    b: Array
    A_eq: Array
    b_eq: Array
    minimum: float


PROBLEMS: dict[str, HockSchittkowski] = {}


def _problem(
    *, lower: ArrayLike, upper: ArrayLike, minimum: float, le: ArrayLike = (), eq: ArrayLike = ()
) -> Callable[[Callable[[Array], float]], Callable[[Array], float]]:
    """Enter an objective in PROBLEMS. A row of ``le`` or ``eq`` ends with its right-hand side."""
    low, high = np.array(np.broadcast_arrays(lower, upper), dtype=float)
    le, eq = (np.array(rows, dtype=float).reshape(-1, len(low) + 1) for rows in (le, eq))

    def register(objective: Callable[[Array], float]) -> Callable[[Array], float]:
        PROBLEMS[objective.__name__] = HockSchittkowski(
            objective, low, high, le[:, :-1], le[:, -1], eq[:, :-1], eq[:, -1], minimum
        )
        return objective

    return register


# Inequality rows only.

_ROOT3 = 3**0.5


@_problem(lower=[2, -50], upper=50, le=[[-10, 1, -10]], minimum=-99.96)
def hs21(x: Array) -> float:
    return 0.01 * x[0] ** 2 + x[1] ** 2 - 100


@_problem(
    lower=0, upper=[7, 4], le=[[-1 / _ROOT3, 1, 0], [-1, -_ROOT3, 0], [1, _ROOT3, 6]], minimum=-1
)
def hs24(x: Array) -> float:
    return ((x[0] - 3) ** 2 - 9) * x[1] ** 3 / (27 * _ROOT3)


@_problem(lower=0, upper=[3, 3, 3], le=[[1, 1, 2, 3]], minimum=1 / 9)
def hs35(x: Array) -> float:
    a, b, c = x
    return 9 - 8 * a - 6 * b - 4 * c + 2 * a * (a + b + c) + 2 * b**2 + c**2


@_problem(lower=0, upper=[20, 11, 42], le=[[1, 2, 2, 72]], minimum=-3300)
def hs36(x: Array) -> float:
    return -x[0] * x[1] * x[2]


@_problem(lower=0, upper=[42, 42, 42], le=[[1, 2, 2, 72], [-1, -2, -2, 0]], minimum=-3456)
def hs37(x: Array) -> float:
    return -x[0] * x[1] * x[2]


@_problem(
    lower=0,
    upper=[5, 5, 5, 5],
    le=[
        [1, 2, 0, 0, 8],
        [4, 1, 0, 0, 12],
        [3, 4, 0, 0, 12],
        [0, 0, 2, 1, 8],
        [0, 0, 1, 2, 8],
        [0, 0, 1, 1, 5],
    ],
    minimum=-15,
)
def hs44(x: Array) -> float:
    """Bilinear, with another local minimum of -13."""
    a, b, c, d = x
    return a - b - c - (a - b) * (c - d)


@_problem(
    lower=0,
    upper=[5, 5, 5, 5],
    le=[[1, 2, 1, 1, 5], [3, 1, 2, -1, 4], [0, -1, -4, 0, -1.5]],
    minimum=-103 / 22,
)
def hs76(x: Array) -> float:
    a, b, c, d = x
    return a**2 + b**2 / 2 + c**2 + d**2 / 2 - a * c + c * d - a - 3 * b + c - d


_HS86_QUADRATIC = np.array(
    [
        [30, -20, -10, 32, -10],
        [-20, 39, -6, -31, 32],
        [-10, -6, 10, -6, -10],
        [32, -31, -6, 39, -20],
        [-10, 32, -10, -20, 30],
    ]
)


@_problem(
    lower=0,
    upper=[2, 2, 2, 2, 2],
    le=[
        [16, -2, 0, -1, 0, 40],
        [0, 2, 0, -4, -2, 2],
        [3.5, 0, -2, 0, 0, 0.25],
        [0, 2, 0, 4, 1, 4],
        [0, 9, 2, -1, 2.8, 4],
        [-2, 0, 4, 0, 0, 1],
        [1, 1, 1, 1, 1, 40],
        [1, 2, 3, 2, 1, 60],
        [-1, -2, -3, -4, -5, -5],
        [-1, -1, -1, -1, -1, -1],
    ],
    minimum=-32.3486789657228,
)
def hs86(x: Array) -> float:
    """Colville's first problem."""
    return x @ _HS86_QUADRATIC @ x - x @ [15, 27, 36, 18, 12] + x**3 @ [4, 8, 10, 6, 2]


_HS118_CHANGE = np.eye(12, 15, k=3) - np.eye(12, 15)
_HS118_OUTPUT = np.kron(np.eye(5), np.ones(3))


@_problem(
    lower=[8, 43, 3] + [0, 0, 0] * 4,
    upper=[21, 57, 16] + [90, 120, 60] * 4,
    le=np.c_[
        np.r_[_HS118_CHANGE, -_HS118_CHANGE, -_HS118_OUTPUT],
        [6, 7, 6] * 4 + [7] * 12 + [-60, -50, -70, -85, -100],
    ],
    minimum=664.82045,
)
def hs118(x: Array) -> float:
    """Three generators meet a demand over five periods, with limits on their change."""
    output = x.reshape(5, 3)
    return np.sum(output @ [2.3, 1.7, 2.2] + output**2 @ [1e-4, 1e-4, 1.5e-4])


@_problem(lower=0, upper=[6, 6], le=[[-1, -3, 0], [1, 3, 18], [-1, -1, 0], [1, 1, 8]], minimum=-304)
def hs224(x: Array) -> float:
    return 2 * x[0] ** 2 + x[1] ** 2 - 48 * x[0] - 40 * x[1]


@_problem(lower=[-2, -1], upper=[2, 4], le=[[-1 / 3, -1, 0.1], [1 / 3, -1, 0.1]], minimum=0)
def hs231(x: Array) -> float:
    return 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2


_HS268_DESIGN = np.array(
    [
        [-74, 80, 18, -11, -4],
        [14, -69, 21, 28, 0],
        [66, -72, -5, 7, 1],
        [-12, 66, -30, -23, 3],
        [3, 8, -7, -4, 1],
        [4, -12, 4, 4, 0],
    ]
)


@_problem(
    lower=[-10] * 5,
    upper=10,
    le=[
        [1, 1, 1, 1, 1, 5],
        [-10, -10, 3, -5, -4, -20],
        [8, -1, 2, 5, -3, 40],
        [-8, 1, -2, -5, 3, -11],
        [4, 2, -3, 5, -1, 30],
    ],
    minimum=0,
)
def hs268(x: Array) -> float:
    """Ill-conditioned least squares."""
    return np.sum((_HS268_DESIGN @ x - [51, -61, -56, 69, 10, -12]) ** 2)


# With equality rows.


@_problem(lower=[-4] * 3, upper=5, eq=[[1, 2, 3, 1]], minimum=0)
def hs28(x: Array) -> float:
    return (x[0] + x[1]) ** 2 + (x[1] + x[2]) ** 2


@_problem(lower=0, upper=[1, 1, 1, 2], eq=[[1, 2, 2, -1, 0]], minimum=52 / 27)
def hs41(x: Array) -> float:
    return 2 - x[0] * x[1] * x[2]


@_problem(
    lower=-5, upper=[5, 8, 4, 6, 9], eq=[[1, 1, 1, 1, 1, 5], [0, 0, 1, -2, -2, -3]], minimum=0
)
def hs48(x: Array) -> float:
    return (x[0] - 1) ** 2 + (x[1] - x[2]) ** 2 + (x[3] - x[4]) ** 2


@_problem(lower=-3, upper=[12, 8, 4, 4, 4], eq=[[1, 1, 1, 4, 0, 7], [0, 0, 1, 0, 5, 6]], minimum=0)
def hs49(x: Array) -> float:
    return (x[0] - x[1]) ** 2 + (x[2] - 1) ** 2 + (x[3] - 1) ** 4 + (x[4] - 1) ** 6


@_problem(
    lower=[-10] * 5,
    upper=10,
    eq=[[1, 3, 0, 0, 0, 0], [0, 0, 1, 1, -2, 0], [0, 1, 0, 0, -1, 0]],
    minimum=176 / 43,
)
def hs53(x: Array) -> float:
    return (x[0] - x[1]) ** 2 + (x[1] + x[2] - 2) ** 2 + (x[3] - 1) ** 2 + (x[4] - 1) ** 2


@_problem(lower=0, upper=[1, 1, 1], eq=[[1, 1, 1, 1]], minimum=-26272.5144873183)
def hs62(x: Array) -> float:
    a, b, c = x
    return -32.174 * (
        255 * np.log((a + b + c + 0.03) / (0.09 * a + b + c + 0.03))
        + 280 * np.log((b + c + 0.03) / (0.07 * b + c + 0.03))
        + 290 * np.log((c + 0.03) / (0.13 * c + 0.03))
    )


_HS112_ENERGY = -np.array(
    [6.089, 17.164, 34.054, 5.914, 24.721, 14.986, 24.1, 10.708, 26.662, 22.179]
)


@_problem(
    lower=[1e-6] * 10,
    upper=1,
    eq=[
        [1, 2, 2, 0, 0, 1, 0, 0, 0, 1, 2],
        [0, 0, 0, 1, 2, 1, 1, 0, 0, 0, 1],
        [0, 0, 1, 0, 0, 0, 1, 1, 2, 1, 1],
    ],
    minimum=-47.7610908593658,
)
def hs112(x: Array) -> float:
    """Chemical equilibrium."""
    return x @ (_HS112_ENERGY + np.log(x / np.sum(x)))
