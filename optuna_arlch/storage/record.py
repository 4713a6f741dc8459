"""What each trial stores of how it was sampled."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
from optuna.distributions import BaseDistribution, distribution_to_json, json_to_distribution

from optuna_arlch.arrays import Floats
from optuna_arlch.storage.envelope import Attrs, pack, seal, unpack, unseal
from optuna_arlch.storage.outcome import Outcome

RECORD_KEY = "arlch:trial"
_NOTHING: Mapping[str, Any] = MappingProxyType({})


class ModelStep(NamedTuple):
    """The trust-region search as of one of its steps. The next goes on from here."""

    radius: float
    length: float
    misses: int  # Recent steps that found no better point.
    earlier: int  # Steps since the last restart.
    explores: bool  # Whether it serves to improve the model rather than the value.


class Fit(NamedTuple):
    """The global model's hyperparameters. The next fit starts from them."""

    trials: int  # How many there were.
    hyperparameters: Floats


@dataclass(slots=True, eq=False)
class Draws:
    """Unrepaired samples with their distances: the trial's own, after any that were skipped.

    A sample is skipped when it leads to a point whose outcome is `known` from an earlier trial.
    """

    state: int  # The trial that stores the state they were drawn from.
    frame: int
    restarts: int
    table: Floats  # A row for each: its squared repair distance, then its reduced coordinates.
    known: tuple[Outcome, ...] = ()
    # Of the trial's own; or "wide", "repeat", "spread", "model", "aside", "design" or "global".
    origin: str = "sample"
    step: ModelStep | None = None
    fit: Fit | None = None

    @property
    def is_global(self) -> bool:
        """Whether the point was chosen from the whole region, with no regard to the Gaussian."""
        return self.origin in ("design", "global")

    @property
    def distances(self) -> Floats:
        return self.table[:, 0]

    @property
    def samples(self) -> Floats:
        return self.table[:, 1:]


class Record(NamedTuple):
    config: str
    draws: Draws | None = None
    # A range that was asked for and left no feasible value. Optuna may not have stored it.
    dead_end: Mapping[str, BaseDistribution] = _NOTHING
    proposed: Mapping[str, float] = _NOTHING  # Drawn values that had to give way.
    # Storages need not keep the order of suggestion, so it is noted where it tells something new.
    order: tuple[str, ...] = ()
    columns: tuple[str, ...] = ()  # Of a matrix without names, as far as this trial bound them.

    def attrs(self) -> Attrs:
        body: dict[str, Any] = {"config": self.config}
        if draws := self.draws:
            body["from"] = [draws.state, draws.frame, draws.restarts, draws.origin]
            body["samples"] = pack(draws.table)
            if draws.known:
                body["known"] = pack(np.array(draws.known))
            if draws.step:
                body["step"] = draws.step
            if draws.fit:
                body["fit"] = [draws.fit.trials, pack(draws.fit.hyperparameters)]
        if self.dead_end:
            body["dead_end"] = {name: distribution_to_json(d) for name, d in self.dead_end.items()}
        if self.proposed or self.order or self.columns:
            notes = {"wished": dict(self.proposed), "order": self.order, "columns": self.columns}
            body |= {key: value for key, value in notes.items() if value}
        return seal(RECORD_KEY, body)

    @classmethod
    def read(cls, attrs: Mapping[str, Any]) -> Record | None:
        return unseal(attrs, RECORD_KEY, cls._decode)

    @classmethod
    def _decode(cls, body: Any) -> Record:
        draws = None
        if "from" in body:
            state, frame, restarts, origin = body["from"]
            known = unpack(body["known"], -1, 3, finite=False).tolist() if "known" in body else []
            table = unpack(body["samples"], len(known) + 1, -1)
            outcomes = tuple(Outcome(*row) for row in known)
            step = ModelStep(*body["step"]) if "step" in body else None
            fit = Fit(int(body["fit"][0]), unpack(body["fit"][1], -1)) if "fit" in body else None
            draws = Draws(state, frame, restarts, table, outcomes, origin, step, fit)
        dead_end = {name: json_to_distribution(d) for name, d in body.get("dead_end", {}).items()}
        proposed = {name: float(value) for name, value in body.get("wished", {}).items()}
        order, columns = (tuple(map(str, body.get(key, ()))) for key in ("order", "columns"))
        return cls(str(body["config"]), draws, dead_end, proposed, order, columns)
