"""Constraints beyond linear, as people have asked for them. Each has its own check in Python."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from optuna.distributions import CategoricalDistribution as Choice
from optuna.distributions import FloatDistribution as Float
from optuna.distributions import IntDistribution as Int


@dataclass
class Case:
    space: dict
    constraints: object
    holds: Callable
    value: Callable
    comes: dict = field(default_factory=dict)  # For a conditional parameter, when it does.

    def objective(self, trial):
        point = {}
        for name, distribution in self.space.items():
            if name not in self.comes or self.comes[name](point):
                point[name] = suggest(trial, name, distribution)
        assert self.holds(**point), point
        return self.value(**point)

    def grid(self):
        levels = [
            d.choices if isinstance(d, Choice) else range(d.low, d.high + 1, d.step)
            for d in self.space.values()
        ]
        points = (dict(zip(self.space, each, strict=True)) for each in itertools.product(*levels))
        return [point for point in points if self.holds(**point)]

    def brute_force(self):
        return min(self.value(**point) for point in self.grid())


def suggest(trial, name, d):
    if isinstance(d, Choice):
        return trial.suggest_categorical(name, d.choices)
    ask = trial.suggest_int if isinstance(d, Int) else trial.suggest_float
    return ask(name, d.low, d.high, step=d.step, log=d.log)


def size_of(layers, d):
    return 12 * layers * d**2 + 50000 * d


def distance(point, target):
    return float(((np.array(list(point.values())) - target) ** 2).sum())


def weights(n):
    return {f"w{i}": Float(0, 1) for i in range(n)}


def sums_to_one(w):
    return abs(sum(w.values()) - 1) <= 1e-9


def has_a_value_up_to_two(x, y):
    return x > 0 and y != 0 and math.sqrt(x) + math.log(x) / y <= 2


def tiles_fit(M, N, K, mc, nc, ma, nb, vm, vn):
    divisions = [(M, mc * vm), (N, nc * vn), (M, ma * vm), (N, nb * vn)]
    return not any(a % b for a, b in [*divisions, (K, mc * nc / ma), (K, mc * nc / nb)])


TRANSFORMER = (
    {"layers": Int(2, 48), "d": Int(128, 4096, step=64)},
    lambda layers, d: size_of(layers, d) <= 3.5e8,
    lambda layers, d: -math.log(layers) - 2 * math.log(d),
)
SPARSE = np.append([0.4, 0.3, 0.2, 0.15], np.full(16, 0.02))[::-1]
SHARES = np.array([0.4, 0.3, 0.2, 0.06, 0.03, 0.01])
CASES = {
    "product": Case(
        {"batch": Int(1, 512, log=True), "seq": Int(128, 8192, step=128)},
        "batch * seq <= 32768",
        lambda batch, seq: batch * seq <= 32768,
        lambda batch, seq: (math.log2(batch) - 6) ** 2 + (math.log2(seq) - 11) ** 2,
    ),
    "heads": Case(
        {"d_model": Int(64, 1024), "heads": Int(1, 16), "kv": Int(1, 16)},
        ["d_model % heads == 0", "heads % kv == 0", "(d_model // heads) % 8 == 0"],
        lambda d_model, heads, kv: not (d_model % heads or heads % kv or d_model // heads % 8),
        lambda d_model, heads, kv: abs(d_model - 700) / 100 + abs(heads - 11) + kv,
    ),
    "exact product": Case(
        {"micro": Int(1, 64), "accum": Int(1, 64), "gpus": Choice([1, 2, 4, 8])},
        "micro * accum * gpus == 256",
        lambda micro, accum, gpus: micro * accum * gpus == 256,
        lambda micro, accum, gpus: accum + gpus + micro / 8,
    ),
    "model size": Case(TRANSFORMER[0], "12 * layers * d**2 + 50000 * d <= 3.5e8", *TRANSFORMER[1:]),
    "function": Case(TRANSFORMER[0], TRANSFORMER[1], *TRANSFORMER[1:]),
    "branches": Case(
        {"optimizer": Choice(["sgd", "adam"]), "lr": Float(1e-5, 1, log=True)},
        'lr >= 1e-3 if optimizer == "sgd" else lr <= 1e-2',
        lambda optimizer, lr: lr >= 1e-3 if optimizer == "sgd" else lr <= 1e-2,
        lambda optimizer, lr: math.log10(lr) + 3 if optimizer == "sgd" else -1 - math.log10(lr),
    ),
    "combinations": Case(
        {
            "norm": Choice(["l1", "l2"]),
            "loss": Choice(["hinge", "squared"]),
            "dual": Choice([True, False]),
        },
        ['not (norm == "l1" and loss == "hinge")', 'dual or loss != "hinge"'],
        lambda norm, loss, dual: loss != "hinge" or (dual and norm == "l2"),
        lambda norm, loss, dual: len(loss) + dual + (norm == "l2") / 2,
    ),
    "distinct": Case(
        {"both": Choice([True, False]), "first": Int(1, 12), "second": Int(1, 12)},
        "first != second",
        lambda both, second, first=None: first != second,
        lambda both, second, first=9: (first - 7) ** 2 + 2 * (second - 7) ** 2,
        comes={"first": lambda point: point["both"]},
    ),
    "four ingredients": Case(
        weights(20),
        [
            " + ".join(weights(20)) + " == 1",
            " + ".join(f"({w} > 0)" for w in weights(20)) + " <= 4",
        ],
        lambda **w: sums_to_one(w) and sum(v != 0 for v in w.values()) <= 4,
        lambda **w: distance(w, SPARSE),
    ),
    "least share": Case(
        weights(6),
        [" + ".join(weights(6)) + " == 1", *(f"{w} == 0 or {w} >= 0.15" for w in weights(6))],
        lambda **w: sums_to_one(w) and all(v == 0 or v >= 0.15 for v in w.values()),
        lambda **w: distance(w, SHARES),
    ),
    "linear once rewritten": Case(
        {"bore": Float(2, 30), "length": Float(40, 200)},
        ["2 < length / bore < 6", "abs(length - 5*bore) <= 20", "max(bore, length / 10) <= 18"],
        lambda bore, length: (
            2 < length / bore < 6 and abs(length - 5 * bore) <= 20 and max(bore, length / 10) <= 18
        ),
        lambda bore, length: -length - bore,
    ),
    "ring": Case(
        dict.fromkeys("xy", Float(-2, 2)),
        "x**2 + y**2 >= 1",
        lambda x, y: x**2 + y**2 >= 1,
        lambda **p: distance(p, [0.3, 0.4]),
    ),
    "sphere": Case(
        dict.fromkeys("xyz", Float(-1, 1)),
        "x**2 + y**2 + z**2 == 1",
        lambda x, y, z: abs(x**2 + y**2 + z**2 - 1) <= 1e-9,
        lambda x, y, z: -x - 2 * y - 2 * z,
    ),
    "undefined": Case(
        {"x": Float(-1, 4), "y": Float(-1, 1)},
        "sqrt(x) + log(x) / y <= 2",
        has_a_value_up_to_two,
        lambda x, y: x + y**2,
    ),
    "tiles": Case(
        dict.fromkeys("MN", Choice([16, 32, 64, 128]))
        | {"K": Choice([16, 32])}
        | dict.fromkeys(["mc", "nc", "ma", "nb"], Choice([8, 16, 32]))
        | dict.fromkeys(["vm", "vn"], Choice([1, 2, 4, 8])),
        "M % (mc*vm) == 0; N % (nc*vn) == 0; M % (ma*vm) == 0; N % (nb*vn) == 0\n"
        "K % (mc*nc/ma) == 0; K % (mc*nc/nb) == 0",
        tiles_fit,
        lambda **p: distance({k: math.log2(v) for k, v in p.items()}, [6, 5, 4, 4, 3, 5, 3, 1, 3]),
    ),
    "divisors": Case(
        {f"n{i}": Int(1, 1000) for i in range(12)},
        [*(f"n{i + 1} % n{i} == 0" for i in range(11)), "n11 <= 720"],
        lambda **n: n["n11"] <= 720 and not any(b % a for a, b in itertools.pairwise(n.values())),
        lambda **n: distance({k: math.log2(v) for k, v in n.items()}, np.linspace(0, 9, 12)),
    ),
}
