"""What each trial stores of how it was sampled."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
from optuna.distributions import BaseDistribution, distribution_to_json, json_to_distribution

from optuna_arlch.arrays import Floats
from optuna_arlch.storage.envelope import Attrs, pack, seal, unpack, unseal
from optuna_arlch.storage.outcome import Outcome

RECORD_KEY = "arlch:trial"
REPEAT = "repeat"  # The origin of a known point, which a proposer offers for want of a new one.
NO_NOTES: Mapping[str, Any] = MappingProxyType({})


@dataclass(slots=True, eq=False)
class Draws:
    """How a proposer came to a trial's point.

    A local proposer also records unrepaired samples: the trial's own, after any that were skipped
    because they led to a point whose outcome is `known` from an earlier trial.
    """

    origin: str  # The proposer's word for this kind of proposal.
    notes: Mapping[str, Any] = field(default_factory=dict)  # JSON, for it to read back.
    state: int = -1  # The trial that stores the state of CMA-ES that the samples were drawn from.
    frame: int = 0
    restarts: int = 0
    # A row for each sample: its squared repair distance, then its reduced coordinates.
    table: Floats = field(default_factory=lambda: np.zeros((0, 1)))
    known: tuple[Outcome, ...] = ()

    @property
    def is_global(self) -> bool:
        """Whether the point was chosen from the whole region, with no regard to the Gaussian."""
        return not len(self.table)

    @property
    def is_repeat(self) -> bool:
        return self.origin == REPEAT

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
    dead_end: Mapping[str, BaseDistribution] = NO_NOTES
    proposed: Mapping[str, float] = NO_NOTES  # Drawn values that had to give way.
    # Storages need not keep the order of suggestion, so it is noted where it tells something new.
    order: tuple[str, ...] = ()
    columns: tuple[str, ...] = ()  # Of a matrix without names, as far as this trial bound them.

    def with_draws(self, draws: Draws) -> Record:
        """As `_replace`, at a fraction of the cost, which every trial pays."""
        return Record(self.config, draws, *self[2:])

    def attrs(self) -> Attrs:
        body: dict[str, Any] = {"config": self.config}
        if self.draws:
            body |= _encode_draws(self.draws)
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
        draws = _decode_draws(body) if "from" in body or "origin" in body else None
        dead_end = {name: json_to_distribution(d) for name, d in body.get("dead_end", {}).items()}
        proposed = {name: float(value) for name, value in body.get("wished", {}).items()}
        order, columns = (tuple(map(str, body.get(key, ()))) for key in ("order", "columns"))
        return cls(str(body["config"]), draws, dead_end, proposed, order, columns)


def _encode_draws(draws: Draws) -> dict[str, Any]:
    body: dict[str, Any] = {"notes": dict(draws.notes)} if draws.notes else {}
    if draws.is_global:
        return body | {"origin": draws.origin}
    body["from"] = [draws.state, draws.frame, draws.restarts, draws.origin]
    body["samples"] = pack(draws.table)
    if draws.known:
        body["known"] = pack(np.array(draws.known))
    return body


def _decode_draws(body: Any) -> Draws:
    notes = dict(body.get("notes", {}))
    notes |= {key: body[key] for key in ("step", "fit") if key in body}  # As before format 3.
    if "origin" in body:
        return Draws(str(body["origin"]), notes)
    state, frame, restarts, origin = body["from"]
    if state < 0:  # Format 2 gave a global step a sample that meant nothing.
        return Draws(origin, notes)
    known = unpack(body["known"], -1, 3, finite=False).tolist() if "known" in body else []
    table = unpack(body["samples"], len(known) + 1, -1)
    outcomes = tuple(Outcome(*row) for row in known)
    return Draws(origin, notes, state, frame, restarts, table, outcomes)
