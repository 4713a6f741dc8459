"""One running trial, from its first suggest call to its end."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
from optuna import TrialPruned
from optuna.distributions import BaseDistribution
from optuna.trial import FrozenTrial

from optuna_arlch.history.record import Record
from optuna_arlch.history.store import enqueued
from optuna_arlch.run.completion import Completion, DeadEndError
from optuna_arlch.run.randomness import COMPLETION
from optuna_arlch.run.run import Run
from optuna_arlch.run.settings import numbers_in


class LiveTrial:
    def __init__(self, run: Run, trial: FrozenTrial, *, sample: bool = True) -> None:
        self._run, self._n_followed = run, 0
        self.has_warned = False
        self.handed_out: str | None = None
        own = numbers_in(enqueued(trial))
        self.fixed = {**run.fixed, **own}
        self._placed, draws, planned = None, None, {}
        with run.lock:
            self.layout = layout = run.catch_up(trial.number)
            if sample and layout.space is not None:
                self._placed, draws = run.propose(trial, layout, layout.space)
                planned = layout.space.axes.external(self._placed.values)
        # With values of the user's own, the point is no longer the one that was drawn.
        self._record = Record(run.config, None if own else draws)
        if sample:
            run.ledger.note(trial, self._record)
        from_x0 = trial.number == 0 and not self.fixed and not planned
        rng = partial(run.randomness.of_trial, trial.number, stream=COMPLETION)
        self.completion = Completion(run.settings, layout, planned, self.fixed, rng, from_x0)

    def follow(self, trial: FrozenTrial) -> None:
        """Go through the values that the objective has been given since the last call."""
        params = trial.params
        fresh = list(islice(reversed(params), max(0, len(params) - self._n_followed)))
        self._n_followed = len(params)
        for name in reversed(fresh):
            try:
                self.completion.accept(name, trial.distributions[name], params)
            except DeadEndError:
                raise self._dead_end(trial, name, trial.distributions[name]) from None

    def value(self, trial: FrozenTrial, name: str, distribution: BaseDistribution) -> Any | None:
        params = trial.params
        if len(params) > self._n_followed:
            self.follow(trial)
        try:
            value = self.completion.value(name, distribution, params)
        except DeadEndError:
            raise self._dead_end(trial, name, distribution) from None
        self.handed_out, self._n_followed = name, len(params) + 1
        return value

    def close(self, trial: FrozenTrial) -> None:
        """Charge the sample for any way that its values had to give."""
        draws, placed, space = self._record.draws, self._placed, self.layout.space
        if draws and placed and space and self.completion.revised:
            moves = (space.axes.internal(trial.params) - placed.values) / placed.scales
            distances = draws.distances.copy()
            distances[-1] += np.nansum(moves**2)
            record = replace(self._record, draws=replace(draws, distances=distances))
            self._run.ledger.note(trial, record)

    def _dead_end(
        self, trial: FrozenTrial, name: str, distribution: BaseDistribution
    ) -> TrialPruned:
        self._record = replace(self._record, dead_end={name: distribution})
        self._run.ledger.note(trial, self._record)
        return TrialPruned(
            f"No value of {name!r} in {distribution} satisfies the constraints beside the values "
            "already suggested. Later trials allow for this range; pass `search_space=` to "
            "ARLCHSampler to give it all ranges from the start."
        )
