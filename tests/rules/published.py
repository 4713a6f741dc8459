"""Problems with constraints that are not linear, and their published optima.

The numbers follow Hock and Schittkowski (1981) and the CEC 2006 report of Liang et al. Where a
problem has no ranges, it gets wide ones here. `margins` must not be positive, `zeros` must be 0.
"""

import math
from collections.abc import Callable
from typing import NamedTuple


class Published(NamedTuple):
    ranges: list
    value: Callable
    minimum: float
    text: list
    margins: Callable = lambda *x: ()
    zeros: Callable = lambda *x: ()


def g04_margins(a, b, c, d, e):
    u = 85.334407 + 0.0056858 * b * e + 0.0006262 * a * d - 0.0022053 * c * e
    v = 80.51249 + 0.0071317 * b * e + 0.0029955 * a * b + 0.0021813 * c**2
    w = 9.300961 + 0.0047026 * c * e + 0.0012547 * a * c + 0.0019085 * c * d
    return -u, u - 92, 90 - v, v - 110, 20 - w, w - 25


PUBLISHED = {
    "hs6": Published(
        [(-3, 3)] * 2,
        lambda a, b: (1 - a) ** 2,
        0,
        ["10 * (b - a**2) == 0"],
        zeros=lambda a, b: [b - a**2],
    ),
    "hs7": Published(
        [(-3, 3)] * 2,
        lambda a, b: math.log(1 + a**2) - b,
        -math.sqrt(3),
        ["(1 + a**2)**2 + b**2 == 4"],
        zeros=lambda a, b: [(1 + a**2) ** 2 + b**2 - 4],
    ),
    "hs12": Published(
        [(-10, 10)] * 2,
        lambda a, b: a**2 / 2 + b**2 - a * b - 7 * a - 7 * b,
        -30,
        ["4*a**2 + b**2 <= 25"],
        lambda a, b: [4 * a**2 + b**2 - 25],
    ),
    "hs43": Published(
        [(-5, 5)] * 4,
        lambda a, b, c, d: a**2 + b**2 + 2 * c**2 + d**2 - 5 * a - 5 * b - 21 * c + 7 * d,
        -44,
        [
            "a**2 + b**2 + c**2 + d**2 + a - b + c - d <= 8",
            "a**2 + 2*b**2 + c**2 + 2*d**2 - a - d <= 10",
            "2*a**2 + b**2 + c**2 + 2*a - b - d <= 5",
        ],
        lambda a, b, c, d: [
            a**2 + b**2 + c**2 + d**2 + a - b + c - d - 8,
            a**2 + 2 * b**2 + c**2 + 2 * d**2 - a - d - 10,
            2 * a**2 + b**2 + c**2 + 2 * a - b - d - 5,
        ],
    ),
    "hs71": Published(
        [(1, 5)] * 4,
        lambda a, b, c, d: a * d * (a + b + c) + c,
        17.0140173,
        ["a*b*c*d >= 25", "a**2 + b**2 + c**2 + d**2 == 40"],
        lambda a, b, c, d: [25 - a * b * c * d],
        lambda *x: [sum(v**2 for v in x) - 40],
    ),
    "g04": Published(
        [(78, 102), (33, 45), *[(27, 45)] * 3],
        lambda a, b, c, d, e: 5.3578547 * c**2 + 0.8356891 * a * e + 37.293239 * a - 40792.141,
        -30665.5386718,
        [
            "0 <= 85.334407 + 0.0056858*b*e + 0.0006262*a*d - 0.0022053*c*e <= 92",
            "90 <= 80.51249 + 0.0071317*b*e + 0.0029955*a*b + 0.0021813*c**2 <= 110",
            "20 <= 9.300961 + 0.0047026*c*e + 0.0012547*a*c + 0.0019085*c*d <= 25",
        ],
        g04_margins,
    ),
    "g06": Published(
        [(13, 100), (0, 100)],
        lambda a, b: (a - 10) ** 3 + (b - 20) ** 3,
        -6961.8138756,
        ["(a - 5)**2 + (b - 5)**2 >= 100", "(a - 6)**2 + (b - 5)**2 <= 82.81"],
        lambda a, b: [100 - ((a - 5) ** 2 + (b - 5) ** 2), (a - 6) ** 2 + (b - 5) ** 2 - 82.81],
    ),
    "g11": Published(
        [(-1, 1)] * 2,
        lambda a, b: a**2 + (b - 1) ** 2,
        0.75,  # The report's 0.7499 uses its tolerance of 1e-4.
        ["b == a**2"],
        zeros=lambda a, b: [b - a**2],
    ),
    "g15": Published(
        [(0, 10)] * 3,
        lambda a, b, c: 1000 - a**2 - 2 * b**2 - c**2 - a * b - a * c,
        961.7151721,  # As Hock and Schittkowski's problem 63, without that tolerance.
        ["a**2 + b**2 + c**2 == 25", "8*a + 14*b + 7*c == 56"],
        zeros=lambda a, b, c: [a**2 + b**2 + c**2 - 25, 8 * a + 14 * b + 7 * c - 56],
    ),
    "g24": Published(
        [(0, 3), (0, 4)],
        lambda a, b: -a - b,
        -5.5080132716,
        ["b <= 2*a**4 - 8*a**3 + 8*a**2 + 2", "b <= 4*a**4 - 32*a**3 + 88*a**2 - 96*a + 36"],
        lambda a, b: [
            b - (2 * a**4 - 8 * a**3 + 8 * a**2 + 2),
            b - (4 * a**4 - 32 * a**3 + 88 * a**2 - 96 * a + 36),
        ],
    ),
}
