"""Keeps one study's CMA-ES up to date with its trials, and wishes for points from it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from optuna.distributions import BaseDistribution
from optuna.trial import FrozenTrial, TrialState

from optuna_arlch.cma.parameters import default_population_size
from optuna_arlch.guard.guard import Proposal
from optuna_arlch.guard.inference.inferred_space import InferredSpace
from optuna_arlch.guard.inference.scenario import Scenario
from optuna_arlch.guard.study_guard import StudyGuard
from optuna_arlch.search.bayesian.global_step import GlobalSteps
from optuna_arlch.search.bayesian.memory import Logbook
from optuna_arlch.search.branches import with_choices_in_rules, with_switches
from optuna_arlch.search.evolution.feasible_domain import RegionDomain
from optuna_arlch.search.evolution.generations import Generations
from optuna_arlch.search.evolution.observations import Observation
from optuna_arlch.search.evolution.sampling import sample
from optuna_arlch.search.local.archive import WINDOW, Archive
from optuna_arlch.search.local.domain import Domain
from optuna_arlch.search.local.domains import Domains
from optuna_arlch.search.options import Options
from optuna_arlch.search.portfolio import Shares
from optuna_arlch.search.proposals import DrawChoice, Proposer, Turn
from optuna_arlch.search.randomness import Randomness
from optuna_arlch.search.spreading import spread_point
from optuna_arlch.search.trust_region import model_step
from optuna_arlch.space.axes import Axis
from optuna_arlch.space.frame import Scaling
from optuna_arlch.storage.ledger import Edition, winning_snapshot
from optuna_arlch.storage.outcome import COMPLETE, FAILED, outcome_of
from optuna_arlch.storage.reader import Cursor, News
from optuna_arlch.storage.record import Record
from optuna_arlch.storage.snapshot import SNAPSHOT_KEY, Snapshot

_FAILURES_BEFORE_SPREADING = 2


class Search:
    """Everything here can be rebuilt from the storage, which is how workers share it."""

    def __init__(
        self,
        guards: StudyGuard,
        options: Options,
        sign: int,
        randomness: Randomness,
        *,
        may_choose: bool,
    ) -> None:
        self._problem = guards.problem
        self._config = guards.config
        self._reader = guards.reader
        self._lock = guards.lock
        self._options = options
        self._sign = sign
        self.randomness = randomness
        self.chooses = may_choose and options.has_models
        self._logbook = Logbook()
        self._shares = Shares()
        self._global_steps = GlobalSteps(self._logbook)
        # The first of these that has a point gets the trial. If none has, CMA-ES samples one.
        self._schedule: list[Proposer] = [spread_point]
        if options.has_models:
            self._schedule += [self._own_start, self._global_step, model_step]
        self._generations = Generations(self._problem, options, randomness)
        self._domains = Domains(chooses=self.chooses)
        self._stage: tuple[RegionDomain, Archive] | None = None
        self._cursor = Cursor()
        self._edition = Edition()
        self._failures: int | None = 0  # None once a trial has had a result.
        self._best_value = math.inf
        self.best: Mapping[str, Any] = {}
        guards.listeners.append(self._notice)

    def propose(
        self, trial: FrozenTrial, inferred: InferredSpace, draw_choice: DrawChoice
    ) -> Proposal:
        """A value for each numeric parameter and each switch, as far as they are known."""
        with self._lock:
            best = self.best
            (domain, scenario) = self._domains.choose(inferred, self.best)
            if domain is None:
                proposal = Proposal({})
            else:
                proposal = self._proposed(
                    self._turn(trial, inferred, domain, scenario, draw_choice)
                )
        if inferred.rows.rules and proposal.values:
            proposal = with_choices_in_rules(proposal, inferred, draw_choice)
        if not inferred.switches:
            return proposal
        return with_switches(proposal, trial.number, domain, inferred, best, draw_choice)

    def first_value(
        self, name: str, distribution: BaseDistribution, rng: np.random.Generator, anywhere: bool
    ) -> Any:
        """A value as the first distribution would draw it, for a parameter that it lacks."""
        axis = Axis.of(distribution, in_rows=False)
        options = self._options
        x0 = self._problem.x0
        scaling = Scaling.between(np.array([axis.low]), np.array([axis.high]), np.array([axis.log]))
        centre = np.array([0.5])
        if name in x0:
            centre = scaling.to_unit(np.array([axis.internal(axis.nearest(x0[name]))]))
        sigma = options.sigma0 or options.variant.first_sigma
        unit = rng.uniform(size=1) if anywhere else rng.normal(centre, sigma)
        return axis.at(float(scaling.to_values(np.clip(unit, 0, 1))[0]))

    def _turn(
        self,
        trial: FrozenTrial,
        inferred: InferredSpace,
        domain: Domain,
        scenario: Scenario | None,
        draw_choice: DrawChoice,
    ) -> Turn:
        """With the strategy advanced as far as the results allow."""
        number = trial.number
        running = self._catch_up(trial.number)
        feasible_domain, archive = self._stage_for(domain)
        feasible_domain.number = number
        generations = self._generations
        if not generations.has_begun and generations.x0_is_new:
            self._problem.refuse_infeasible_x0(inferred.rows, inferred.widest)
        strategy, has_changed = generations.advance(
            feasible_domain, archive, self._edition.author, running
        )
        if has_changed:
            edition = Edition(self._edition.revision + 1, number)
            progress = self._cursor, generations.waiting
            snapshot = Snapshot(self._config, *edition, domain.frame, strategy, *progress)
            self._reader.store.write(trial, snapshot.attrs())
            self._edition = edition

        return Turn(
            number,
            running,
            inferred,
            scenario,
            self._options.variant,
            strategy,
            self._edition,
            feasible_domain.repair_operator(strategy.gaussian),
            archive,
            self.randomness,
            self._has_only_failures(domain),
            draw_choice if self._domains.choices and not self.chooses else None,
        )

    def _proposed(self, turn: Turn) -> Proposal:
        for propose in self._schedule:
            if proposal := propose(turn):
                break
        else:
            proposal = sample(turn)
            if self._options.has_models and proposal.draws and proposal.draws.origin == "repeat":
                proposal = self._global_steps(turn) or proposal
        archive = turn.archive
        if archive.choices:
            proposal.values = {**archive.choices, **proposal.values}
        if archive.is_about(proposal.values):
            archive.add(
                turn.number,
                turn.repair_operator.domain.axes.internal(proposal.values),
                proposal.draws,
            )
        if self._options.has_models:
            self._logbook.expect(turn.number, proposal.values)
        return proposal

    def _own_start(self, turn: Turn) -> Proposal | None:
        """The user's `x0` gets a trial before the models have a say, and `sigma0` a generation."""
        is_at_x0 = self._problem.x0 and turn.edition == (1, turn.number)
        is_near_x0 = self._options.sigma0 and not turn.strategy.generation
        return sample(turn) if is_at_x0 or is_near_x0 else None

    def _global_step(self, turn: Turn) -> Proposal | None:
        choices = len(self._domains.choices) * self.chooses
        beyond_local = choices / max(choices + turn.repair_operator.domain.dimension, 1)
        return (
            self._global_steps(turn) if self._shares.is_global(turn.number, beyond_local) else None
        )

    def _notice(self, trial: FrozenTrial, record: Record | None) -> None:
        """Hears of every finished trial, also of those that a stored state accounts for."""
        if self._options.has_models:
            own = record if record and record.config == self._config else None
            outcome = outcome_of(trial, self._sign, self._options.consider_pruned_trials)
            self._logbook.enter(trial, outcome, own)
            if own:
                self._shares.enter(outcome, own.draws)
        is_better = trial.state == TrialState.COMPLETE and (
            trial.values is not None and self._sign * trial.values[0] < self._best_value
        )
        if not (is_better or self._failures is not None):
            return
        outcome = outcome_of(trial, self._sign, self._options.consider_pruned_trials)
        if is_better and outcome.tier == COMPLETE:
            self._best_value = outcome.value
            self.best = trial.params
        was_discovering = record and record.dead_end and not record.draws
        if outcome.tier != FAILED:
            self._failures = None
        elif self._failures is not None and not was_discovering:
            self._failures += 1

    def _has_only_failures(self, domain: Domain) -> bool:
        if self._failures is None:
            return False
        # The user's own start deserves a whole generation.
        spare = default_population_size(domain.dimension) if self._problem.x0 else 0
        return self._failures >= _FAILURES_BEFORE_SPREADING + spare

    def _catch_up(self, number: int) -> list[int]:
        """Read what has happened before this trial. Returns the numbers of those in flight."""
        news = self._reader.news(self._cursor, number)
        news = self._adopt_better_state(news, number) or news
        self._cursor = news.cursor
        finished = [self._observed(trial) for trial in news.finished]
        for observation in finished:
            self._generations.receive(observation)
        if self._stage:
            _, archive = self._stage
            begun = [self._observed(t) for t in news.running if not archive.has(t.number)]
            archive.file(begun + finished)
        if self._options.has_models:
            self._logbook.watch(news.running)
        return [trial.number for trial in news.running]

    def _adopt_better_state(self, news: News, number: int) -> News | None:
        """The news as of another worker's state, if that replaces ours."""
        reader = self._reader
        author = self._edition.author
        trials = news.finished + news.running
        others = [t for t in trials if SNAPSHOT_KEY in t.system_attrs and t.number != author]
        if not others:
            return None
        snapshot = winning_snapshot(
            others,
            self._config,
            self._edition,
            lambda trial, error: reader.skip(trial, "state", error),
        )
        if snapshot is None:
            return None
        self._edition = Edition(snapshot.revision, snapshot.author)
        waiting = map(self._observed, reader.store.trials(snapshot.waiting))
        self._generations.adopt(snapshot.frame, snapshot.strategy, waiting)
        return reader.news(snapshot.cursor, number)

    def _observed(self, trial: FrozenTrial) -> Observation:
        record = self._reader.record_of(trial)
        outcome = outcome_of(trial, self._sign, self._options.consider_pruned_trials)
        draws = record.draws if record and record.config == self._config else None
        return Observation(trial, outcome, record, draws)

    def _stage_for(self, domain: Domain) -> tuple[RegionDomain, Archive]:
        stage = self._stage
        best = self.best
        choices = {p: best[p] for p in self._domains.choices if p in best} if self.chooses else {}
        if stage is None or stage[0].domain is not domain or stage[1].choices != choices:
            feasible_domain = RegionDomain(
                domain, self._options.variant.first_sigma, self.randomness
            )
            archive = Archive(domain, choices)
            end = self._cursor.position
            recent = self._reader.store.trials(range(max(0, end - WINDOW), end))
            archive.file(map(self._observed, recent), are_old=True)
            self._stage = stage = feasible_domain, archive
        return stage
