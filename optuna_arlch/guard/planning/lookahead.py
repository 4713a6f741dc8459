"""Chooses values under rules, while the ranges of the parameters still to come are not known."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from optuna_arlch.constraints.rows import Rows
from optuna_arlch.constraints.rules import Formula
from optuna_arlch.guard.inference.scenario import Scenario, guessed_axes
from optuna_arlch.guard.planning.situation import Situation, Values
from optuna_arlch.space.axes import Axes, Axis
from optuna_arlch.space.linear.projector import Projector
from optuna_arlch.space.nonlinear.rule_projector import projector_of

_FEW_PARAMETERS = 8  # Up to so many, each proposed value is worth a repair of the guessed point.
_WIDER = 30  # A second guess at an unseen range reaches so many times as far.
_OPEN_GATE = Axis.constant(1)


class Lookahead:
    """For one trial. It guesses the unseen ranges, and keeps a whole feasible point in them.

    A value of that point is safe as long as the guesses hold. Where one fails, the trial may meet a
    dead end, but it has then shown the range that the other guesses are made from.
    """

    def __init__(self, rng: np.random.Generator) -> None:
        self._rng = rng
        self._has_failed = False  # A thorough search that finds nothing takes seconds.
        self.point: Values = {}

    def value(self, situation: Situation, name: str, proposal: Values) -> Any:
        """The proposed value, or a near one that leaves the parameters to come a feasible point."""
        scenario = situation.scenarios(proposal)[0]._replace(reserved=frozenset(), gates=())
        rows = _connected(situation.inferred.rows.without(scenario.absent), name)
        if not rows.rules or situation.axes.keys() >= set(rows.mentioned):
            return proposal[name]
        for guesses in _guesses(rows, name, situation):
            # A function need have no answer in ranges that are only guessed.
            with suppress(ValueError):
                if point := self._point(situation, rows, guesses, name, proposal):
                    self.point |= point
                    return point[name]
        self.point = {p: value for p, value in self.point.items() if p not in rows.mentioned}
        return proposal[name]

    def _point(
        self,
        situation: Situation,
        rows: Rows,
        guesses: Mapping[str, Axis],
        name: str,
        proposal: Values,
    ) -> Values | None:
        known = {**situation.axes, **guesses}
        axes = {p: known[p] for p in rows.mentioned if p in known}
        gates = {p: v for p, v in proposal.items() if p in situation.inferred.gates}
        gates |= {p: 1 for p, axis in guesses.items() if axis is _OPEN_GATE}
        projector = projector_of(*Scenario(gates=tuple(gates.items())).system(rows, axes))
        held = {*situation.given, *gates}

        drawn = self._drawn(projector.axes)
        taken = {**situation.fixed, **situation.given, **gates}
        last = {**drawn, **proposal, **self.point, **taken}
        wanted = {**last, name: proposal[name]}
        if _accepts(projector, wanted):
            return {p: wanted[p] for p in axes}
        is_still_good = name in self.point and _accepts(projector, last)
        may_repair = not is_still_good or len(axes) <= _FEW_PARAMETERS
        if may_repair and (point := situation.projected(projector, wanted, held, thorough=False)):
            return point
        if is_still_good:
            return {p: last[p] for p in axes}
        # Among few parameters, a quick search that fails most likely shows a wrong guess.
        is_hard = len(axes) > _FEW_PARAMETERS and _may_search(rows, situation)
        if self._has_failed or not (is_hard or situation.inferred.have_come):
            return None
        point = situation.projected(projector, wanted, held, thorough=True)
        self._has_failed = point is None
        return point

    def _drawn(self, axes: Axes) -> Values:
        """The middle of the ranges would be a poor start: it has all like parameters coincide."""
        x = self._rng.uniform(axes.low, axes.high)
        return axes.external(axes.nearest(x))


def _accepts(projector: Projector, values: Values) -> bool:
    x = projector.axes.internal(values)
    return not np.isnan(x).any() and (projector.axes.nearest(x) == x).all() and projector.accepts(x)


def _connected(rows: Rows, name: str) -> Rows:
    """The rows that bind this parameter, directly or through others."""
    uses = rows.uses.astype(np.float32)
    _, component = connected_components(uses.T @ uses, directed=False)
    return rows[rows.uses @ (component == component[rows.column[name]])]


def _may_search(rows: Rows, situation: Situation) -> bool:
    """A function may be slow, so it is not searched on a guess until a dead end calls for that."""
    has_functions = not all(isinstance(rule, Formula) for rule in rows.rules if rule)
    return not has_functions or bool(situation.inferred.have_come)


def _guesses(rows: Rows, name: str, situation: Situation) -> Iterator[dict[str, Axis]]:
    """Ranges for the unseen parameters: a relative's, or else this parameter's, and then wider."""
    axes = situation.axes
    gates = [p for p in situation.inferred.gates if p in axes]
    unseen = [p for p in rows.mentioned if p not in axes and p not in rows.optional]
    known = guessed_axes(unseen, rows.mentioned, axes)
    known |= dict.fromkeys(guessed_axes(unseen, gates, axes), _OPEN_GATE)
    strangers = [p for p in unseen if p not in known]
    model = axes[name]
    if not strangers or model.is_unordered or name in gates or not _may_search(rows, situation):
        if known:
            yield known
        return
    yield known | dict.fromkeys(strangers, model)
    yield known | dict.fromkeys(strangers, _widened(model))


def _widened(axis: Axis) -> Axis:
    reach = _WIDER * max(abs(axis.low), abs(axis.high))
    low = min(axis.low, 0.0) if axis.low >= 0 else -reach
    if axis.gives_floats:
        return Axis(low, reach)
    return replace(Axis(low, reach, step=1.0), integers=range(int(low), int(reach) + 1))
