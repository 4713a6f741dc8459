"""Keeps one study's search up to date with its trials, and proposes from it."""

from __future__ import annotations

import threading
from collections.abc import Mapping
from dataclasses import replace

from optuna.trial import FrozenTrial, TrialState

from optuna_arlch.core.search import Search
from optuna_arlch.history.ledger import Ledger
from optuna_arlch.history.outcome import outcome_of
from optuna_arlch.history.record import Draws
from optuna_arlch.history.snapshot import Snapshot
from optuna_arlch.history.store import Store
from optuna_arlch.run.archive import WINDOW, Archive
from optuna_arlch.run.generations import Generations
from optuna_arlch.run.layout import Layout
from optuna_arlch.run.model_steps import model_step
from optuna_arlch.run.proposals import Proposal, first_new_point
from optuna_arlch.run.randomness import Randomness
from optuna_arlch.run.results import Result
from optuna_arlch.run.settings import Settings
from optuna_arlch.space.placer import Placed
from optuna_arlch.space.ranges import Knowledge
from optuna_arlch.space.search_space import SearchSpace

# Until this many trials have begun, parameters that no trial has had are still expected.
EARLY_TRIALS = 50


class Run:
    """Everything here can be rebuilt from the storage, which is how workers share it."""

    def __init__(
        self, settings: Settings, store: Store, sign: int, fixed: Mapping[str, float]
    ) -> None:
        self.settings, self.store, self.fixed = settings, store, fixed
        self.config = settings.config(fixed)
        self.lock = threading.RLock()
        self.randomness = Randomness(settings.seed)
        self.ledger = Ledger(store, self.config)
        self._sign = sign
        self._in_rows = frozenset(settings.declaration.rows.mentioned)
        self._knowledge = Knowledge({}).seeing(settings.search_space, self._in_rows)
        self._generations = Generations(settings, self.randomness)
        self._layout: Layout | None = None
        self._archive: Archive | None = None
        self._running: list[int] = []

    def catch_up(self, number: int) -> Layout:
        """Read what has happened before the running trial `number`."""
        news = self.ledger.catch_up(number)
        if snapshot := news.adopted:
            self._knowledge = snapshot.knowledge
            waiting = map(self._read, self.store.trials(snapshot.waiting))
            self._generations.adopt(snapshot.frame, snapshot.search, waiting)
        finished = [self._read(trial) for trial in news.finished]
        for result in finished:
            self._learn(result)
            self._generations.receive(result)
        running = [trial for trial in news.unfinished if trial.state == TrialState.RUNNING]
        self._running = [trial.number for trial in running]
        if self._layout is None or self._layout.space is None:
            # Trials take long: learn the ranges from those that have begun, not only ended.
            for trial in running:
                self._learn(self._read(trial))

        early = self.ledger.cursor <= EARLY_TRIALS
        if self._layout is None or not self._layout.fits(self._knowledge, early):
            self._layout = Layout(self.settings.declaration, self._knowledge, self.fixed, early)
        if archive := self._archive:
            archive.file([self._read(t) for t in running if t.number not in archive] + finished)
        return self._layout

    def propose(
        self, trial: FrozenTrial, layout: Layout, space: SearchSpace
    ) -> tuple[Placed, Draws]:
        """Advance the search as far as the results allow, and draw a point from it."""
        ledger, generations, archive = self.ledger, self._generations, self._archive_of(space)
        search, changed = generations.advance(
            layout, archive, ledger.author, trial.number, self._running
        )
        if changed:
            version = self.config, ledger.revision + 1, trial.number
            progress = ledger.cursor, tuple(ledger.unfinished), generations.waiting
            ledger.publish(
                trial, Snapshot(*version, self._knowledge, space.frame, search, *progress)
            )
        proposal = self._proposal(trial.number, search, archive)
        draws = proposal.draws(ledger.author, space.frame.key, search.restarts)
        archive.add(trial.number, proposal.placed.values, draws)
        return proposal.placed, draws

    def _proposal(self, number: int, search: Search, archive: Archive) -> Proposal:
        variant, author, space = self.settings.variant, self.ledger.author, archive.space
        placer, popsize = self._generations.placer(space, search), search.population_size(variant)
        # Model steps interpolate, so noise would only mislead them.
        if self.settings.surrogate and not search.is_noisy:
            rng = self.randomness.borrowed(number)
            if step := model_step(placer, archive, number, search.restarts, self._running, rng):
                return step
        normals, row = self.randomness.normals(author, number, space.dimension, popsize, variant)
        rng = self.randomness.borrowed(number)
        # With another trial running, that one may be taking the centre too.
        is_first = (self.ledger.revision, number) == (1, author) and not self._running
        if variant.centre_first and is_first:
            placed = placer.place(search.gaussian.mean)
        else:
            placed = placer.draw_from(normals, row, rng)
        # Where others sample some parameters, equal numbers do not make an equal trial.
        if variant.skip_known_points and not self._knowledge.has_choices:
            return first_new_point(placer, placed, rng, archive, popsize)
        return Proposal(placed)

    def _read(self, trial: FrozenTrial) -> Result:
        record = self.ledger.record_of(trial)
        outcome = outcome_of(trial, self._sign, self.settings.consider_pruned_trials)
        draws = record.draws if record and record.config == self.config else None
        return Result(trial, outcome, record, draws)

    def _learn(self, result: Result) -> None:
        knowledge, trial, record = self._knowledge, result.trial, result.record
        dead_end = record.dead_end if record else {}
        distributions = trial.distributions | dead_end if dead_end else trial.distributions
        if record and record.config == self.config:
            knowledge = knowledge.binding(distributions, self.settings.declaration.n_unnamed)
        if not trial.state.is_finished():
            distributions = {p: d for p, d in distributions.items() if p not in knowledge.ranges}
        elif not knowledge.explored and trial.params and not dead_end:
            knowledge = replace(knowledge, explored=True)
        self._knowledge = knowledge.seeing(distributions, self._in_rows)

    def _archive_of(self, space: SearchSpace) -> Archive:
        if self._archive is None or self._archive.space is not space:
            recent = range(max(0, self.ledger.cursor - WINDOW), self.ledger.cursor)
            self._archive = Archive(space)
            self._archive.file(map(self._read, self.store.trials(recent)), are_old=True)
        return self._archive
