"""CMA-ES as a proposer. Its state is stored in the trials that change it, for all workers."""

from __future__ import annotations

import weakref
from collections.abc import Sequence

from optuna.trial import FrozenTrial

from optuna_arlch.guard.guard import Proposal
from optuna_arlch.guard.inference.scenario import Scenario
from optuna_arlch.search.evolution.feasible_domain import RegionDomain
from optuna_arlch.search.evolution.generations import Generations, LookAhead
from optuna_arlch.search.evolution.origins import ASIDE, IN_GENERATIONS
from optuna_arlch.search.evolution.sampling import sample
from optuna_arlch.search.local.domain import Domain
from optuna_arlch.search.local.domains import Domains
from optuna_arlch.search.local.neighbourhood import Neighbourhood
from optuna_arlch.search.local.window import WINDOW, LazyWindow
from optuna_arlch.search.proposer import Context, Request
from optuna_arlch.search.trials import Observation
from optuna_arlch.storage.ledger import Edition, winning_snapshot
from optuna_arlch.storage.reader import Cursor
from optuna_arlch.storage.snapshot import SNAPSHOT_KEY, Snapshot


class Evolution:
    """It does no work until it, or a proposer that shares its neighbourhood, is asked."""

    origins = (*IN_GENERATIONS, ASIDE)

    def __init__(self, context: Context, look_ahead: LookAhead | None = None) -> None:
        self._context = context
        problem = context.guards.problem
        self._generations = Generations(problem, context.options, context.randomness, look_ahead)
        self._domains = Domains(chooses=context.searches_choices)
        self._edition = Edition()
        self._adopted = Cursor()  # The trials that a state from the storage has accounted for.
        self._unread: list[Observation] = []
        self._view: tuple[RegionDomain, LazyWindow] | None = None
        # A request leads to its study, which a strong reference would keep alive.
        self._latest: tuple[weakref.ref[Request], Neighbourhood] | None = None

    def observe(self, observation: Observation) -> None:
        self._unread.append(observation)

    def propose(self, request: Request) -> Proposal | None:
        if (near := self.neighbourhood(request)) is None:
            return None
        options = self._context.options
        return sample(near, options.variant, self._context.randomness, screens=options.has_models)

    def neighbourhood(self, request: Request) -> Neighbourhood | None:
        """With the strategy advanced as far as the results allow. None until there is a region."""
        if self._latest and self._latest[0]() is request:
            return self._latest[1]
        best = self._context.trials.incumbent.params
        domain, scenario = self._domains.choose(request.inferred, best)
        if domain is None:
            return None
        self._catch_up(request)
        self._latest = weakref.ref(request), self._advance(request, domain, scenario)
        return self._latest[1]

    def _catch_up(self, request: Request) -> None:
        finished = self._unread
        self._unread = []
        unseen = [each.trial for each in finished] + list(request.running)
        news = self._adopt_better_state(unseen)
        for observation in finished if news is None else news:
            if not _has_read(self._adopted, observation.number):
                self._generations.receive(observation)
        if self._view:
            _, window = self._view
            for trial in request.running:
                if not window.has(trial.number):
                    window.file(self._context.trials.observation_of(trial))
            for observation in finished:
                window.file(observation)

    def _adopt_better_state(self, trials: Sequence[FrozenTrial]) -> list[Observation] | None:
        """If one of these stores a state that replaces ours, returns what that has not read."""
        author = self._edition.author
        others = [t for t in trials if SNAPSHOT_KEY in t.system_attrs and t.number != author]
        if not others:
            return None
        reader = self._context.guards.reader
        table = self._context.trials
        snapshot = winning_snapshot(
            others,
            self._context.guards.config,
            self._edition,
            on_damage=lambda trial, error: reader.skip(trial, "state", error),
        )
        if snapshot is None:
            return None
        self._edition = Edition(snapshot.revision, snapshot.author)
        self._adopted = cursor = snapshot.cursor
        waiting = map(table.observation_of, reader.store.trials(snapshot.waiting))
        self._generations.adopt(snapshot.frame, snapshot.strategy, waiting)
        unread = sorted(number for number in table.finished if not _has_read(cursor, number))
        return [table.finished[number] for number in unread]

    def _advance(
        self, request: Request, domain: Domain, scenario: Scenario | None
    ) -> Neighbourhood:
        guards = self._context.guards
        generations = self._generations
        running = [trial.number for trial in request.running]
        feasible_domain, window = self._view_of(domain, request)
        feasible_domain.number = request.number
        if not generations.has_begun and generations.x0_is_new:
            guards.problem.refuse_infeasible_x0(request.inferred.rows, request.inferred.widest)

        author = self._edition.author
        estimated = self._context.trials.incumbent.best_estimated
        leader = estimated.number if estimated else None
        strategy, has_changed = generations.advance(
            feasible_domain, window, author, running, leader
        )
        if has_changed:
            edition = Edition(self._edition.revision + 1, request.number)
            cursor = _union(request.cursor, self._adopted)
            snapshot = Snapshot(
                guards.config, *edition, domain.frame, strategy, cursor, generations.waiting
            )
            guards.reader.store.write(request.trial, snapshot.attrs())
            self._edition = edition

        return Neighbourhood(
            request.number,
            running,
            scenario,
            strategy,
            self._edition,
            feasible_domain.repair_operator(strategy.gaussian),
            window,
            has_foreign_choices=bool(self._domains.choices) and not self._context.searches_choices,
        )

    def _view_of(self, domain: Domain, request: Request) -> tuple[RegionDomain, LazyWindow]:
        """The domain and the trials in it, built anew when it or the incumbent's choices change."""
        context = self._context
        choices = {}
        if context.searches_choices:
            best = context.trials.incumbent.params
            choices = {name: best[name] for name in self._domains.choices if name in best}
        if self._view:
            feasible_domain, window = self._view
            if feasible_domain.domain is domain and window.choices == choices:
                return self._view
        end = request.cursor.position
        recent = context.guards.reader.store.trials(range(max(0, end - WINDOW), end))
        window = LazyWindow(domain, choices)
        for trial in recent:
            window.file(context.trials.observation_of(trial), is_old=True)
        first_sigma = context.options.variant.first_sigma
        self._view = RegionDomain(domain, first_sigma, context.randomness), window
        return self._view


def _has_read(cursor: Cursor, number: int) -> bool:
    return number < cursor.position and number not in cursor.unfinished


def _union(one: Cursor, other: Cursor) -> Cursor:
    """The cursor that has read what either has."""
    behind, ahead = sorted([other, one], key=lambda cursor: cursor.position)
    unfinished = [number for number in ahead.unfinished if not _has_read(behind, number)]
    return Cursor(ahead.position, tuple(unfinished))
