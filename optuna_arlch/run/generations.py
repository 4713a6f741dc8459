"""Gathers results into generations, in whatever order they arrive, and advances the search."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from optuna_arlch.core.cma import CMA
from optuna_arlch.core.search import Generation, Search
from optuna_arlch.history.outcome import FAILED
from optuna_arlch.run.archive import Archive
from optuna_arlch.run.layout import Layout
from optuna_arlch.run.model_steps import is_polished
from optuna_arlch.run.randomness import REHEARSAL, Randomness
from optuna_arlch.run.rehearsal import rehearsed
from optuna_arlch.run.results import Result, as_generation, warm_start
from optuna_arlch.run.settings import Settings
from optuna_arlch.space.frame import Frame
from optuna_arlch.space.placer import Placer
from optuna_arlch.space.search_space import SearchSpace

_PATIENCE = 15  # Trials for each coordinate.


class Generations:
    def __init__(self, settings: Settings, randomness: Randomness) -> None:
        self._settings, self._randomness = settings, randomness
        self._state: tuple[Frame, Search] | None = None
        self._waiting: list[Result] = []
        self._placer: Placer | None = None

    @property
    def waiting(self) -> tuple[int, ...]:
        return tuple(result.trial.number for result in self._waiting)

    def adopt(self, frame: Frame, search: Search, waiting: Iterable[Result]) -> None:
        self._state, self._waiting = (frame, search), list(waiting)

    def receive(self, result: Result) -> None:
        if draws := result.draws:
            # A model step is no sample. It reaches the distribution through the rehearsal.
            is_useful = draws.step is None
        else:
            is_useful = bool(result.trial.params) and result.outcome.tier != FAILED
        if is_useful:
            self._waiting.append(result)

    def advance(
        self, layout: Layout, archive: Archive, author: int, number: int, running: Sequence[int]
    ) -> tuple[Search, bool]:
        """The search after every generation that can be closed, and whether it has changed.

        `author` is the trial that stores the current state, and `number` the one that asks.
        """
        space, variant = archive.space, self._settings.variant
        frame, stored = self._state or (space.frame, None)
        search = stored or self._started(layout, space)
        if frame.key != space.frame.key:
            carried = space.frame.carry(search.gaussian, frame, space.home(variant.first_sigma))
            search = replace(search, cma=CMA.start(space.unfrozen(carried)))

        while results := self._next_generation(search, running):
            placer = self.placer(space, search)
            told = as_generation(results, placer, author if search is stored else -1)
            if variant.elitist:
                told = _with_elite(told, results, archive, search)
            if _is_stuck_on_grid(archive, search, number):
                told = replace(told, is_stale=True)
            search, extents = self._learnt(search, told, placer), np.ones(space.dimension)
            is_spent = search.is_spent(extents, extents, space.continuous)
            if is_spent or (self._settings.surrogate and is_polished(archive, search, number)):
                search = self._restarted(search, space, number)
        if self._settings.surrogate and search is not stored:
            rng = self._randomness.of_trial(number, REHEARSAL)
            search = rehearsed(search, archive, self._learnt, variant, rng)
        self._state = space.frame, search
        return search, search is not stored

    def placer(self, space: SearchSpace, search: Search) -> Placer:
        placer = self._placer
        if placer is None or placer.space is not space or placer.gaussian is not search.gaussian:
            self._placer = placer = Placer(space, search.gaussian)
        return placer

    def _learnt(self, search: Search, told: Generation, placer: Placer) -> Search:
        space, variant = placer.space, self._settings.variant
        search = search.updated(told, placer.repaired(search.gaussian.mean), variant)
        search = search.within(np.ones(space.dimension), variant)
        return search.with_gaussian(space.unfrozen(search.gaussian))

    def _started(self, layout: Layout, space: SearchSpace) -> Search:
        settings, history = self._settings, self._waiting
        # An x0 that earlier trials have started from says less than their results do.
        x0_is_new = settings.x0 and not any(
            r.record and r.record.draws and r.record.config.endswith(settings.x0_suffix)
            for r in history
        )
        if x0_is_new:
            settings.check_x0(layout.rows, layout.widest)
        home = space.home(settings.variant.first_sigma, settings.x0, settings.sigma0)
        search = Search(CMA.start(home))
        usable = [result for result in history if result.outcome.tier != FAILED]
        # Fewer results than a generation has simply join the first one.
        if len(usable) < search.population_size(settings.variant) or not space.dimension:
            return search
        self._waiting = []
        return (
            search if x0_is_new else Search(CMA.start(warm_start(usable, space, settings.sigma0)))
        )

    def _restarted(self, search: Search, space: SearchSpace, number: int) -> Search:
        """Begin again anywhere in the region."""
        home = space.home(self._settings.variant.first_sigma)
        anywhere = self._randomness.of_trial(number, search.restarts + 1).uniform(
            size=space.dimension
        )
        start = Placer(space, home).place(anywhere, thorough=False).values
        return search.restarted(home, space.encode(start, anywhere))

    def _next_generation(self, search: Search, running: Sequence[int]) -> list[Result]:
        """Take from the waiting results a generation's worth, or none."""
        # What was found before a restart would only pull the search back.
        waiting = [r for r in self._waiting if not r.draws or r.draws.restarts == search.restarts]
        self._waiting, given = waiting, self._settings.popsize
        popsize = given or search.population_size(self._settings.variant)
        if waiting and running and not given:
            # A trial that the last results have all overtaken may be dead, so it does not count.
            oldest = min(result.trial.number for result in waiting[-popsize:])
            in_flight = sum(number > oldest for number in running)
            popsize = max(popsize, in_flight)
        total = 0
        for count, result in enumerate(waiting, start=1):
            total += len(result.outcomes)
            if total >= popsize:
                taken = count if given else len(waiting)
                self._waiting = waiting[taken:]
                return waiting[:taken]
        return []


def _is_stuck_on_grid(archive: Archive, search: Search, number: int) -> bool:
    """A search without floats never freezes, so it has converged when it stops improving."""
    space = archive.space
    if space.is_mixed or not space.spans_at_most(1, search.gaussian):
        return False
    best = archive.best(search.restarts, model_steps=False)
    return best is None or bool(number - archive.numbers[best] >= _PATIENCE * space.dimension)


def _with_elite(
    told: Generation,
    results: Sequence[Result],
    archive: Archive,
    search: Search,
) -> Generation:
    """Add the best sample of the generation before, if this one has none as good."""
    since = min(r.trial.number for r in results) - len(results)
    slot = archive.best(search.restarts, since, model_steps=False)
    outcome = None if slot is None else archive.outcomes[slot]
    if outcome is None or outcome >= min(min(result.outcomes) for result in results):
        return told
    point = archive.points[slot][archive.space.polytope.hull.free]
    return told.with_elite(np.where(np.isnan(point), search.gaussian.mean, point))
