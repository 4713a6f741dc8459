"""Engineering designs whose limits show only after a run, and their optima by SLSQP."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize


@dataclass(frozen=True)
class Design:
    low: list
    high: list
    cost: Callable
    excesses: Callable  # Each limit holds up to 0.
    ints: tuple = ()

    def suggest(self, trial):
        kinds = [trial.suggest_float] * len(self.low)
        for i in self.ints:
            kinds[i] = trial.suggest_int
        ranges = enumerate(zip(kinds, self.low, self.high, strict=True))
        return np.array([suggest(f"x{i}", low, high) for i, (suggest, low, high) in ranges])

    def optimum(self):
        """With all parameters as floats, from the middle of the ranges."""
        low = np.array(self.low)
        width = self.high - low
        middle = low + width / 2
        scales = np.abs(self.excesses(middle)) + 1
        result = minimize(
            lambda u: self.cost(low + width * u) / abs(self.cost(middle)),
            np.full(len(low), 0.5),
            method="SLSQP",
            bounds=[(0, 1)] * len(low),
            constraints={"type": "ineq", "fun": lambda u: -self.excesses(low + width * u) / scales},
            options={"ftol": 1e-12, "maxiter": 500},
        )
        return self.cost(low + width * result.x)


# A cantilever of two bays of 360 in. The last two nodes are fixed, and two carry 100 kips each.
_NODES = 360.0 * np.array([(2, 1), (2, 0), (1, 1), (1, 0), (0, 1), (0, 0)])
_BARS = np.array([(4, 2), (2, 0), (5, 3), (3, 1), (2, 3), (0, 1), (4, 3), (5, 2), (2, 1), (3, 0)])
_SPANS = _NODES[_BARS[:, 1]] - _NODES[_BARS[:, 0]]
_LENGTHS = np.linalg.norm(_SPANS, axis=1)
_INCIDENCE = np.eye(6)[_BARS[:, 1], :4] - np.eye(6)[_BARS[:, 0], :4]
_STRETCH = (_INCIDENCE[:, :, None] * (_SPANS / _LENGTHS[:, None])[:, None]).reshape(10, 8)
_LOADS = np.array([0, 0, 0, -100.0, 0, 0, 0, -100.0])


def _truss_excesses(areas):
    stiffness = (_STRETCH.T * (1e4 * areas / _LENGTHS)) @ _STRETCH
    deflections = np.linalg.solve(stiffness, _LOADS)
    stresses = 1e4 * _STRETCH @ deflections / _LENGTHS
    return np.concatenate([np.abs(stresses) - 25, np.abs(deflections) - 2])


def _truss_worst_excesses(areas):
    excesses = _truss_excesses(areas)
    return np.array([excesses[:10].max(), excesses[10:].max()])


def _truss_weight(areas):
    return 0.1 * areas @ _LENGTHS


def _beam_excesses(x):
    weld, length, height, width = x
    primary = 6000 / (2**0.5 * weld * length)
    half = (weld + height) / 2
    radius = np.hypot(length / 2, half)
    inertia = 2 * 2**0.5 * weld * length * (length**2 / 12 + half**2)
    secondary = 6000 * (14 + length / 2) * radius / inertia
    shear = np.sqrt(primary**2 + primary * secondary * length / radius + secondary**2)
    buckling = 4.013 * 30e6 * height * width**3 / 6 / 196 * (1 - height / 28 * (30 / 48) ** 0.5)
    return np.array(
        [
            shear - 13_600,
            504_000 / (width * height**2) - 30_000,
            weld - width,
            2.1952 / (height**3 * width) - 0.25,
            6000 - buckling,
        ]
    )


def _beam_cost(x):
    weld, length, height, width = x
    return 1.10471 * weld**2 * length + 0.04811 * height * width * (14 + length)


def _reducer_excesses(x):
    width, module, teeth, length1, length2, shaft1, shaft2 = x
    ratios = [
        27 / (width * module**2 * teeth),
        397.5 / (width * module**2 * teeth**2),
        1.93 * length1**3 / (module * teeth * shaft1**4),
        1.93 * length2**3 / (module * teeth * shaft2**4),
        np.sqrt((745 * length1 / (module * teeth)) ** 2 + 16.9e6) / (110 * shaft1**3),
        np.sqrt((745 * length2 / (module * teeth)) ** 2 + 157.5e6) / (85 * shaft2**3),
        module * teeth / 40,
        5 * module / width,
        width / (12 * module),
        (1.5 * shaft1 + 1.9) / length1,
        (1.1 * shaft2 + 1.9) / length2,
    ]
    return np.array(ratios) - 1


def _reducer_weight(x):
    width, module, teeth, length1, length2, shaft1, shaft2 = x
    return (
        0.7854 * width * module**2 * (3.3333 * teeth**2 + 14.9334 * teeth - 43.0934)
        - 1.508 * width * (shaft1**2 + shaft2**2)
        + 7.4777 * (shaft1**3 + shaft2**3)
        + 0.7854 * (length1 * shaft1**2 + length2 * shaft2**2)
    )


TRUSS = Design([0.1] * 10, [35] * 10, _truss_weight, _truss_excesses)
TRUSS_BY_MAXIMA = Design([0.1] * 10, [35] * 10, _truss_weight, _truss_worst_excesses)
WELDED_BEAM = Design([0.125, 0.1, 0.1, 0.1], [2, 10, 10, 2], _beam_cost, _beam_excesses)
SPEED_REDUCER = Design(
    [2.6, 0.7, 17, 7.3, 7.3, 2.9, 5.0],
    [3.6, 0.8, 28, 8.3, 8.3, 3.9, 5.5],
    _reducer_weight,
    _reducer_excesses,
    ints=(2,),
)
