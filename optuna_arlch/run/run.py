"""Keeps one study's search up to date with its trials, and proposes from it."""

from __future__ import annotations

import math
import threading
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from optuna.trial import FrozenTrial, TrialState

from optuna_arlch.core.cma import CMA
from optuna_arlch.core.search import Search
from optuna_arlch.history.ledger import Ledger
from optuna_arlch.history.outcome import FAILED, outcome_of
from optuna_arlch.history.record import Draws, Record
from optuna_arlch.history.snapshot import Snapshot
from optuna_arlch.history.store import Store
from optuna_arlch.run.archive import WINDOW, Archive
from optuna_arlch.run.layout import Layout
from optuna_arlch.run.proposals import propose
from optuna_arlch.run.randomness import Randomness
from optuna_arlch.run.results import Result, as_generation, warm_start
from optuna_arlch.run.settings import Settings
from optuna_arlch.space.frame import Frame
from optuna_arlch.space.ranges import Knowledge
from optuna_arlch.space.search_space import Placed, Placer, SearchSpace

# Until this many trials have begun, parameters that no trial has had are still expected.
EARLY_TRIALS = 50
_POPULATION_PER_TRIAL_IN_FLIGHT = 1.5


class Run:
    """Everything here can be rebuilt from the storage, which is how workers share it."""

    def __init__(
        self, settings: Settings, store: Store, sign: int, fixed: Mapping[str, float]
    ) -> None:
        self.settings, self.store, self.fixed = settings, store, fixed
        self.config = settings.config(fixed)
        self.lock = threading.RLock()
        self._sign = sign
        self.randomness = Randomness(settings.seed)
        self.ledger = Ledger(store, self.config)
        self._in_rows = frozenset(settings.declaration.rows.mentioned)
        self._knowledge = Knowledge({}).seeing(settings.search_space, self._in_rows)
        self._layout: Layout | None = None
        self._state: tuple[Frame, Search] | None = None
        self._placer: Placer | None = None
        self._archive: tuple[SearchSpace, Archive] | None = None
        self._waiting: list[Result] = []
        self._running: list[int] = []

    def catch_up(self, number: int) -> Layout:
        """Read what has happened before the running trial `number`."""
        news = self.ledger.catch_up(number)
        if snapshot := news.adopted:
            self._knowledge, self._state = snapshot.knowledge, (snapshot.frame, snapshot.search)
            self._waiting = []
            for trial in self.store.trials(snapshot.waiting):
                self._receive(trial, self.ledger.record_of(trial))
        for trial in news.finished:
            record = self.ledger.record_of(trial)
            self._learn(trial, record)
            self._receive(trial, record)
        running = [trial for trial in news.unfinished if trial.state == TrialState.RUNNING]
        self._running = [trial.number for trial in running]
        if self._layout is None or self._layout.space is None:
            # Trials take long: learn the ranges from those that have begun, not only ended.
            for trial in running:
                self._learn(trial, self.ledger.record_of(trial))

        early = self.ledger.cursor <= EARLY_TRIALS
        if self._layout is None or not self._layout.fits(self._knowledge, early):
            self._layout = Layout(self.settings.declaration, self._knowledge, self.fixed, early)
        if self._archive is not None:
            fresh = [trial for trial in running if trial.number not in self._archive[1]]
            self._file(self._archive[0], self._archive[1], fresh + news.finished)
        return self._layout

    def propose(self, trial: FrozenTrial, space: SearchSpace) -> tuple[Placed, Draws]:
        """Advance the search as far as the results allow, and draw a point from it."""
        search, changed = self._advanced(space, trial.number)
        self._state = space.frame, search
        ledger = self.ledger
        if changed:
            waiting = tuple(result.trial.number for result in self._waiting)
            progress = ledger.cursor, tuple(ledger.unfinished), waiting
            state = self._knowledge, space.frame, search
            ledger.publish(trial, Snapshot(self.config, ledger.revision + 1, *state, *progress))

        variant, archive = self.settings.variant, None
        # Where others sample some parameters, equal numbers do not make an equal trial.
        if variant.skip_known_points and not self._knowledge.has_choices:
            archive = self._archive_of(space)
        z = self.randomness.normal_vector(ledger.author, trial.number, space.dimension, variant)
        placer, popsize = self._placer_of(space, search), search.population_size(variant)
        proposal = propose(
            placer, z, self.randomness.borrowed(trial.number), archive, min(popsize, 20)
        )
        if archive is not None:
            archive.add(trial.number, space.scaling.to_unit(proposal.placed.values))
        drawn = [placed.repaired for placed, _ in proposal.skipped] + [proposal.placed.repaired]
        return proposal.placed, Draws(
            ledger.author,
            space.frame.key,
            search.restarts,
            np.array([repaired.sample for repaired in drawn]),
            np.array([repaired.distance for repaired in drawn]),
            tuple(outcome for _, outcome in proposal.skipped),
            proposal.origin,
        )

    def _learn(self, trial: FrozenTrial, record: Record | None) -> None:
        knowledge = self._knowledge
        distributions = trial.distributions | record.dead_end if record else trial.distributions
        if record and record.config == self.config:
            knowledge = knowledge.binding(distributions, self.settings.declaration.n_unnamed)
        if not trial.state.is_finished():
            distributions = {p: d for p, d in distributions.items() if p not in knowledge.ranges}
        elif not knowledge.explored and trial.params and not (record and record.dead_end):
            knowledge = replace(knowledge, explored=True)
        self._knowledge = knowledge.seeing(distributions, self._in_rows)

    def _receive(self, trial: FrozenTrial, record: Record | None) -> None:
        outcome = outcome_of(trial, self._sign, self.settings.consider_pruned_trials)
        drawn_under = record.config if record and record.draws else ""
        draws = record.draws if record and record.config == self.config else None
        if draws or (trial.params and outcome.tier != FAILED):
            self._waiting.append(Result(trial, outcome, drawn_under, draws))

    def _advanced(self, space: SearchSpace, number: int) -> tuple[Search, bool]:
        """The search after all the generations that can be closed, and whether it has changed."""
        stored = self._state and self._state[1]
        if self._state is None:
            search = self._started(space)
        else:
            frame, search = self._state
            if frame.key != space.frame.key:
                carried = space.frame.carry(search.gaussian, frame, space.default_home)
                search = replace(search, cma=CMA.start(space.unfrozen(carried)))

        variant = self.settings.variant
        while results := self._next_generation(search):
            placer = self._placer_of(space, search)
            told = as_generation(results, placer, self.ledger.author if search is stored else -1)
            repaired_mean = placer.place(search.gaussian.mean, thorough=False).repaired
            search = search.updated(told, repaired_mean, variant)
            search = replace(
                search, cma=replace(search.cma, gaussian=space.unfrozen(search.gaussian))
            )
            if space.dimension and search.is_spent(space.default_home, space.continuous):
                rng = self.randomness.of_trial(number, stream=search.restarts + 1)
                z = rng.standard_normal(space.dimension)
                start = Placer(space, space.default_home).draw(z, rng, thorough=False).values
                search = search.restarted(space.default_home, space.encode(start, z))
        return search, search is not stored

    def _started(self, space: SearchSpace) -> Search:
        settings, history = self.settings, self._waiting
        assert self._layout is not None
        # An x0 that earlier trials started from too says less than their results do.
        x0_is_new = settings.x0 and not any(
            r.drawn_under.endswith(settings.x0_suffix) for r in history
        )
        if x0_is_new:
            settings.check_x0(self._layout.rows, self._layout.widest)
        search = Search(CMA.start(space.home(settings.x0, settings.sigma0)))
        usable = sum(result.outcome.tier != FAILED for result in history)
        if usable < search.population_size(settings.variant) or not space.dimension:
            return search
        self._waiting = []
        if x0_is_new:
            return search
        gaussian = warm_start(history, space, search.gaussian, settings.sigma0)
        return Search(CMA.start(space.unfrozen(gaussian)))

    def _next_generation(self, search: Search) -> list[Result]:
        """Take from the waiting results a generation's worth, or none."""
        # What an earlier run found would only pull a restarted one back.
        waiting = [r for r in self._waiting if not r.draws or r.draws.restarts == search.restarts]
        self._waiting = waiting
        popsize = self.settings.popsize or search.population_size(self.settings.variant)
        if len(waiting) and self._running and not self.settings.popsize:
            # A trial that the last results have all overtaken may be dead, so it does not count.
            oldest = min(result.trial.number for result in waiting[-popsize:])
            in_flight = sum(number > oldest for number in self._running)
            popsize = max(popsize, math.ceil(_POPULATION_PER_TRIAL_IN_FLIGHT * in_flight))
        total = 0
        for count, result in enumerate(waiting, start=1):
            total += result.size
            if total >= popsize:
                count = count if self.settings.popsize else len(waiting)
                self._waiting = waiting[count:]
                return waiting[:count]
        return []

    def _placer_of(self, space: SearchSpace, search: Search) -> Placer:
        placer = self._placer
        if placer is None or placer.space is not space or placer.gaussian is not search.gaussian:
            self._placer = placer = Placer(space, search.gaussian)
        return placer

    def _archive_of(self, space: SearchSpace) -> Archive:
        if self._archive is None or self._archive[0] is not space:
            self._archive = space, Archive(len(space.axes))
            cursor = self.ledger.cursor
            self._file(*self._archive, self.store.trials(range(max(0, cursor - WINDOW), cursor)))
        return self._archive[1]

    def _file(self, space: SearchSpace, archive: Archive, trials: list[FrozenTrial]) -> None:
        for trial in trials:
            point = space.scaling.to_unit(space.axes.internal(trial.params))
            if trial.state.is_finished():
                outcome = outcome_of(trial, self._sign, self.settings.consider_pruned_trials)
                archive.add(trial.number, point, outcome)
            elif not np.isnan(point).any():
                archive.add(trial.number, point)
