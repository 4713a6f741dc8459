"""`FeasibleSampler`: the guard around any other sampler."""

from __future__ import annotations

import zlib
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from optuna.distributions import BaseDistribution
from optuna.samplers import BaseSampler
from optuna.study import Study
from optuna.trial import FrozenTrial, TrialState

from optuna_arlch.adapters.inner import InnerSampler
from optuna_arlch.adapters.inner_kinds import inner_sampler
from optuna_arlch.guard.guard import Guard
from optuna_arlch.guard.problem import Problem, numbers_in
from optuna_arlch.guard.study_guard import StudyGuard
from optuna_arlch.guarded import GuardedSampler, as_inner_sampler
from optuna_arlch.numerics.validation import as_optional_integer
from optuna_arlch.storage.internals.wrapped import innermost, partially_fixed
from optuna_arlch.storage.outcome import signs_of


class FeasibleSampler(GuardedSampler[InnerSampler]):
    """Any Optuna sampler, with every point made to satisfy the constraints first.

    The study may have several objectives. The sampler learns from the points that were evaluated.

    Example:
        >>> import optuna
        >>> def objective(trial):
        ...     x = trial.suggest_float("x", 0, 10)
        ...     y = trial.suggest_float("y", 0, 10)
        ...     assert x + 2 * y <= 8
        ...     return x, y
        >>> inner = optuna.samplers.NSGAIISampler(seed=0)
        >>> sampler = FeasibleSampler(inner, constraints="x + 2*y <= 8")
        >>> study = optuna.create_study(directions=["maximize", "maximize"], sampler=sampler)
        >>> study.optimize(objective, n_trials=100)
        >>> len(study.best_trials) > 10
        True

    Args:
        sampler: The sampler that chooses the points.
        A, b, A_eq, b_eq, param_names, constraints, outcome_constraints, search_space: As for
            `ARLCHSampler`.
        seed: For the random numbers that mending a point can take. By default they follow from
            what `sampler` draws, so its own seed makes a study repeatable.

    Raises:
        InfeasibleConstraintsError: If no point satisfies the constraints and ranges. Where that
            depends on the ranges, a trial raises it.
    """

    def __init__(
        self,
        sampler: BaseSampler,
        A: Any = None,
        b: ArrayLike | None = None,
        *,
        A_eq: Any = None,
        b_eq: ArrayLike | None = None,
        param_names: Iterable[str] | None = None,
        constraints: Any = None,
        outcome_constraints: str | Iterable[str] | Mapping[str, str] | None = None,
        search_space: Mapping[str, BaseDistribution] | None = None,
        seed: int | None = None,
    ) -> None:
        self._sampler = as_inner_sampler(sampler, "sampler")
        if isinstance(inner := innermost(sampler), GuardedSampler):
            raise TypeError(f"{inner} keeps constraints itself. Give it all of them, unwrapped.")
        self._seed = as_optional_integer(seed, "seed", least=0)
        problem = Problem.of(A, b, A_eq, b_eq, param_names, constraints, search_space)
        super().__init__(problem, outcome_constraints)

    def is_exhausted(self, study: Study) -> bool:
        """Whether a `GridSampler` or `BruteForceSampler` has had every feasible point.

        `study.optimize` then stops by itself, so this is for loops of ask and tell. Trials in
        flight count. Around any other sampler it is never true.
        """
        return self._attach(study)[1].is_exhausted(study)

    def reseed_rng(self) -> None:
        self._sampler.reseed_rng()

    def before_trial(self, study: Study, trial: FrozenTrial) -> None:
        self._attach(study)[1].before_trial(study, trial)
        self._watch(study, trial)

    def infer_relative_search_space(
        self, study: Study, trial: FrozenTrial
    ) -> dict[str, BaseDistribution]:
        return self._attached(study)[1].relative_space(study, trial)

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        return self._guard(study, trial, search_space).settled(search_space)

    def sample_independent(
        self,
        study: Study,
        trial: FrozenTrial,
        param_name: str,
        param_distribution: BaseDistribution,
    ) -> Any:
        guard = self._guard(study, trial)
        _, inner = self._attached(study)
        is_final = inner.is_exhaustive or param_name in guard.fixed
        if is_final or not guard.has_proposal(param_name, within=param_distribution):
            value = inner.value(study, trial, guard, param_name, param_distribution)
            if is_final:  # The guard sees it on its way, and prunes the trial if it has to.
                return value
            guard.propose_value(param_name, value)
        return guard.hand_out(trial, param_name, param_distribution)

    def after_trial(
        self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None
    ) -> None:
        try:
            shown_state = self._state_for_inner(study, trial, state)
            self._attached(study)[1].after_trial(study, trial, shown_state, values)
        finally:
            self._finish(study, trial, state, has_inner=True)

    def _guard(
        self, study: Study, trial: FrozenTrial, space: dict[str, BaseDistribution] | None = None
    ) -> Guard:
        """The trial's guard, with the inner sampler's proposal."""
        guard = self._guard_of(study, trial)
        if guard.proposal is None:
            _, inner = self._attached(study)
            guard.adopt(trial, inner.propose(study, trial, guard, space))
        return guard

    def _fixed(self, study: Study) -> dict[str, Any]:
        return partially_fixed(self._sampler) | super()._fixed(study)

    def _attachment_for(
        self, study: Study, fixed: Mapping[str, Any]
    ) -> tuple[StudyGuard, InnerSampler]:
        seed = self._seed

        def make_rng(number: int, proposed: Mapping[str, Any]) -> np.random.Generator:
            drawn = zlib.crc32(repr(sorted(numbers_in(proposed).items())).encode())
            return np.random.default_rng([number, drawn, *([] if seed is None else [seed + 1])])

        config = self._config(("FeasibleSampler",), fixed)
        guards = StudyGuard(
            "FeasibleSampler", self._problem, config, fixed, study, make_rng, self._outcomes
        )
        return guards, inner_sampler(self._sampler, guards, signs_of(study))
