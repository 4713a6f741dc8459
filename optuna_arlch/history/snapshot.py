"""The whole state of a search, as stored in the trial that changed it."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from optuna.distributions import BaseDistribution, distribution_to_json, json_to_distribution

from optuna_arlch.core.cma import CMA, Path
from optuna_arlch.core.gaussian import Gaussian
from optuna_arlch.core.ranking import Penalty
from optuna_arlch.core.search import Search
from optuna_arlch.core.subspace import Subspace
from optuna_arlch.history.envelope import pack, seal, unpack, unseal
from optuna_arlch.space.frame import Frame, Scaling
from optuna_arlch.space.ranges import Knowledge, Range

SNAPSHOT_KEY = "arlch:state"


@dataclass(frozen=True, eq=False)
class Snapshot:
    config: str
    revision: int
    author: int  # The number of the trial that stores it.
    knowledge: Knowledge
    frame: Frame
    search: Search
    # The state accounts for every trial below `cursor`, apart from those in the two lists.
    cursor: int
    unfinished: tuple[int, ...]
    waiting: tuple[int, ...]  # Finished, but not yet part of a generation.

    def attrs(self) -> Iterator[tuple[str, Any]]:
        body = {
            "config": self.config,
            "revision": self.revision,
            "author": self.author,
            "cursor": self.cursor,
            "unfinished": self.unfinished,
            "waiting": self.waiting,
            "knowledge": _encode_knowledge(self.knowledge),
            "frame": _encode_frame(self.frame),
            "search": _encode_search(self.search),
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
            _decode_knowledge(body["knowledge"]),
            frame,
            _decode_search(body["search"], len(frame.hull.free)),
            int(body["cursor"]),
            tuple(map(int, body["unfinished"])),
            tuple(map(int, body["waiting"])),
        )


def _encode_search(search: Search) -> dict[str, Any]:
    cma, gaussian = search.cma, search.gaussian
    paths = (cma.path_sigma, cma.path_c, cma.path_d)
    return {
        "generation": search.generation,
        "restarts": search.restarts,
        "flat_generations": search.flat_generations,
        "noisy": search.is_noisy,
        "alpha": search.penalty.alpha,
        "d_m": search.penalty.d_m,
        "mean": pack(gaussian.mean),
        "scales": pack(gaussian.scales),
        "C": pack(gaussian.C[np.tri(len(gaussian.mean), dtype=bool)]),
        "paths": pack(np.array([path.p for path in paths])),
        "gammas": [path.gamma for path in paths],
    }


def _decode_search(body: Any, n: int) -> Search:
    C, lower = np.empty((n, n)), np.tri(n, dtype=bool)
    C[lower] = C.T[lower] = unpack(body["C"], n * (n + 1) // 2)
    gaussian = Gaussian(unpack(body["mean"], n), unpack(body["scales"], n), C)
    if (gaussian.scales <= 0).any() or (np.diag(C) <= 0).any():
        raise ValueError("a variance is not positive")
    paths = zip(unpack(body["paths"], 3, n), body["gammas"], strict=True)
    return Search(
        CMA(gaussian, *(Path(p, float(gamma)) for p, gamma in paths)),
        Penalty(float(body["alpha"]), float(body["d_m"])),
        int(body["generation"]),
        int(body["restarts"]),
        int(body["flat_generations"]),
        bool(body.get("noisy")),
    )


@lru_cache(maxsize=4)  # Frames and knowledge seldom change from one state to the next.
def _encode_frame(frame: Frame) -> dict[str, Any]:
    hull, scaling = frame.hull, frame.scaling
    return {
        "names": frame.names,
        "log": np.flatnonzero(scaling.log).tolist(),
        "scaling": pack(np.array([scaling.start, scaling.width])),
        "dependent": hull.dependent.tolist(),
        "dependence": pack(np.column_stack([hull.offset, hull.basis])[hull.dependent]),
    }


def _decode_frame(body: Any) -> Frame:
    n, dependent = len(body["names"]), np.array(body["dependent"], dtype=np.intp)
    free = np.setdiff1d(np.arange(n), dependent)
    table = unpack(body["dependence"], len(dependent), len(free) + 1)
    basis, offset = np.eye(n)[:, free], np.zeros(n)
    basis[dependent], offset[dependent] = table[:, 1:], table[:, 0]
    scaling = Scaling(np.isin(np.arange(n), body["log"]), *unpack(body["scaling"], 2, n))
    return Frame(tuple(body["names"]), scaling, Subspace(free, basis, offset, offset))


@lru_cache(maxsize=4)
def _encode_knowledge(knowledge: Knowledge) -> dict[str, Any]:
    # Many parameters share a range, so each distinct one is written once.
    table: dict[BaseDistribution, int] = {}
    ranges = {}
    for name, known in knowledge.ranges.items():
        latest = table.setdefault(known.latest, len(table))
        widest = (
            latest if known.widest is known.latest else table.setdefault(known.widest, len(table))
        )
        ranges[name] = [latest, widest, known.since_change, int(known.dependent)]
    return {
        "columns": knowledge.columns,
        "explored": knowledge.explored,
        "has_choices": knowledge.has_choices,
        "distributions": [json.loads(distribution_to_json(d)) for d in table],
        "ranges": ranges,
    }


def _decode_knowledge(body: Any) -> Knowledge:
    table = [json_to_distribution(json.dumps(d)) for d in body["distributions"]]
    ranges = {
        name: Range(table[latest], table[widest], int(since_change), bool(dependent))
        for name, (latest, widest, since_change, dependent) in body["ranges"].items()
    }
    columns = tuple(map(str, body["columns"]))
    return Knowledge(ranges, columns, bool(body["explored"]), bool(body["has_choices"]))
