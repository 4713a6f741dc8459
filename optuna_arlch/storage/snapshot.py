"""The whole state of a search, as stored in the trial that changed it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from optuna_arlch.arrays import Mask
from optuna_arlch.cma.gaussian import Gaussian
from optuna_arlch.cma.ranking import Penalty
from optuna_arlch.cma.strategy import Strategy
from optuna_arlch.cma.update import CMA, Path
from optuna_arlch.numerics.subspace import Subspace
from optuna_arlch.space.frame import Frame, Scaling
from optuna_arlch.storage.envelope import Attrs, pack, seal, unpack, unseal
from optuna_arlch.storage.reader import Cursor

SNAPSHOT_KEY = "arlch:state"


@dataclass(frozen=True, eq=False)
class Snapshot:
    config: str
    revision: int
    author: int  # The number of the trial that stores it.
    frame: Frame
    strategy: Strategy
    cursor: Cursor
    waiting: tuple[int, ...]  # Trials that were read, but are not yet part of a generation.

    def attrs(self) -> Attrs:
        body = {
            "config": self.config,
            "revision": self.revision,
            "author": self.author,
            "cursor": self.cursor.position,
            "unfinished": self.cursor.unfinished,
            "waiting": self.waiting,
            "frame": _encode_frame(self.frame),
            "search": _encode_strategy(self.strategy),
        }
        # The header lets a reader pass over a state without decoding it.
        return seal(SNAPSHOT_KEY, body, config=self.config, revision=self.revision)

    @classmethod
    def read(cls, attrs: Mapping[str, Any]) -> Snapshot | None:
        return unseal(attrs, SNAPSHOT_KEY, cls._decode)

    @classmethod
    def _decode(cls, body: Any) -> Snapshot:
        frame = _decode_frame(body["frame"])
        return cls(
            str(body["config"]),
            int(body["revision"]),
            int(body["author"]),
            frame,
            _decode_strategy(body["search"], len(frame.hull.free)),
            Cursor(int(body["cursor"]), tuple(map(int, body["unfinished"]))),
            tuple(map(int, body["waiting"])),
        )


def _encode_strategy(strategy: Strategy) -> dict[str, Any]:
    cma = strategy.cma
    gaussian = strategy.gaussian
    paths = (cma.path_sigma, cma.path_c, cma.path_d)
    return {
        "generation": strategy.generation,
        "restarts": strategy.restarts,
        "flat_generations": strategy.flat_generations,
        "noisy": strategy.is_noisy,
        "alpha": strategy.penalty.alpha,
        "d_m": strategy.penalty.d_m,
        "mean": pack(gaussian.mean),
        "scales": pack(gaussian.scales),
        "C": pack(gaussian.C[_lower_triangle(len(gaussian.mean))]),
        "paths": pack(np.array([path.p for path in paths])),
        "gammas": [path.gamma for path in paths],
    }


@lru_cache(maxsize=4)
def _lower_triangle(n: int) -> Mask:
    return np.tri(n, dtype=bool)


def _decode_strategy(body: Any, n: int) -> Strategy:
    C = np.empty((n, n))
    lower = _lower_triangle(n)
    C[lower] = C.T[lower] = unpack(body["C"], n * (n + 1) // 2)
    gaussian = Gaussian(unpack(body["mean"], n), unpack(body["scales"], n), C)
    if (gaussian.scales <= 0).any() or (np.diag(C) <= 0).any():
        raise ValueError("a variance is not positive")
    paths = zip(unpack(body["paths"], 3, n), body["gammas"], strict=True)
    return Strategy(
        CMA(gaussian, *(Path(p, float(gamma)) for p, gamma in paths)),
        Penalty(float(body["alpha"]), float(body["d_m"])),
        int(body["generation"]),
        int(body["restarts"]),
        int(body["flat_generations"]),
        bool(body.get("noisy")),
    )


@lru_cache(maxsize=4)  # Frames seldom change from one state to the next.
def _encode_frame(frame: Frame) -> dict[str, Any]:
    hull = frame.hull
    scaling = frame.scaling
    return {
        "names": frame.names,
        "log": np.flatnonzero(scaling.log).tolist(),
        "scaling": pack(np.array([scaling.start, scaling.width])),
        "dependent": hull.dependent.tolist(),
        "dependence": pack(np.column_stack([hull.offset, hull.basis])[hull.dependent]),
    }


def _decode_frame(body: Any) -> Frame:
    n = len(body["names"])
    dependent = np.array(body["dependent"], dtype=np.intp)
    free = np.setdiff1d(np.arange(n), dependent)
    table = unpack(body["dependence"], len(dependent), len(free) + 1)
    basis = np.eye(n)[:, free]
    offset = np.zeros(n)
    basis[dependent] = table[:, 1:]
    offset[dependent] = table[:, 0]
    scaling = Scaling(np.isin(np.arange(n), body["log"]), *unpack(body["scaling"], 2, n))
    return Frame(tuple(body["names"]), scaling, Subspace(free, basis, offset, offset))
