"""`ARLCHSampler`: the guard around our own search."""

from __future__ import annotations

import zlib
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any

from numpy.typing import ArrayLike
from optuna.distributions import BaseDistribution, CategoricalDistribution
from optuna.samplers import BaseSampler, RandomSampler
from optuna.study import Study
from optuna.trial import FrozenTrial, TrialState

from optuna_arlch.cma.variants import variant_named
from optuna_arlch.guard.guard import Guard
from optuna_arlch.guard.problem import Problem
from optuna_arlch.guard.reporting import logger
from optuna_arlch.guard.study_guard import StudyGuard
from optuna_arlch.guarded import GuardedSampler, as_inner_sampler
from optuna_arlch.numerics.validation import as_flag, as_optional_integer, as_positive
from optuna_arlch.search.branches import repeats_best
from optuna_arlch.search.defaults import default_portfolio
from optuna_arlch.search.options import Options
from optuna_arlch.search.proposer import Context
from optuna_arlch.search.randomness import COMPLETION, Randomness
from optuna_arlch.search.search import MakePortfolio, Search
from optuna_arlch.search.trials import TrialTable
from optuna_arlch.space.axes import is_numeric
from optuna_arlch.storage.outcome import signs_of


class ARLCHSampler(GuardedSampler[Search]):
    """A search whose every point satisfies the constraints before the objective sees it.

    Models of what the trials measure lead the search, and CMA-ES with AR-LCH converges. It takes
    several objectives, and learns from measured limits, crashes and pruned trials.

    Example:
        >>> import optuna
        >>> def objective(trial):
        ...     x = trial.suggest_float("x", 0, 10)
        ...     y = trial.suggest_float("y", 0, 10)
        ...     assert x + 2 * y <= 8
        ...     return x * y
        >>> sampler = ARLCHSampler([[1, 2]], [8], seed=0)
        >>> study = optuna.create_study(direction="maximize", sampler=sampler)
        >>> study.optimize(objective, n_trials=50)
        >>> round(study.best_value, 3)
        8.0

    Args:
        A, b: The constraints ``A @ x <= b``, in the parameters' own units. ``A`` may be nested
            lists, an array, a sparse matrix, a DataFrame, or one flat row with a scalar ``b``.
        A_eq, b_eq: The constraints ``A_eq @ x == b_eq``.
        param_names: The parameter of each column. Without it, columns follow a DataFrame's labels,
            else `search_space`, else the order in which the objective first suggests its numeric
            parameters.
        constraints: Text such as ``"2*a + b <= 10"`` or ``"width % heads == 0"``, a function whose
            arguments name parameters and which returns a bool, SciPy's ``LinearConstraint`` or
            ``NonlinearConstraint``, a list of them, or a dict of names to them. They may also stand
            in place of ``A``.
        outcome_constraints: Limits on what a trial measures, such as ``"latency_ms <= 20"``: one
            text, a list, or a dict of names to texts. Their names are the trial's numeric user
            attributes, or its parameters. They are learnt, so some trials will break them.
        search_space: The distribution of each parameter. Optional: it spares the first trial from
            discovering the ranges one at a time.
        x0: Feasible values to start from, by name.
        sigma0: The first standard deviation, as a share of each range.
        popsize: Trials in a generation. By default it follows the number of parameters and of
            trials in flight.
        seed: Makes a sequential study repeatable. Workers may share a seed.
        independent_sampler: Samples the categorical parameters whose choices are not numbers. By
            default they are searched, or without models drawn at random.
        warn_independent_sampling: Whether to warn, once for each, if they are not searched.
        consider_pruned_trials: Whether pruned trials count with their likely final value, or
            without models by how far they got. Otherwise they count as failures.
        variant: ``"tuned"``, or ``"paper"`` for the published algorithm.
        surrogate: Whether to fit models to the values, which saves many trials for some
            milliseconds each. Without them only the order of the values matters. By default they
            are on, but for ``variant="paper"``.

    Raises:
        InfeasibleConstraintsError: If no point satisfies the constraints and ranges. Where that
            depends on the ranges, the first trial raises it.
    """

    _own_portfolio: MakePortfolio | None = None

    def __init__(
        self,
        A: Any = None,
        b: ArrayLike | None = None,
        *,
        A_eq: Any = None,
        b_eq: ArrayLike | None = None,
        param_names: Iterable[str] | None = None,
        constraints: Any = None,
        outcome_constraints: str | Iterable[str] | Mapping[str, str] | None = None,
        search_space: Mapping[str, BaseDistribution] | None = None,
        x0: Mapping[str, Any] | None = None,
        sigma0: float | None = None,
        popsize: int | None = None,
        seed: int | None = None,
        independent_sampler: BaseSampler | None = None,
        warn_independent_sampling: bool = True,
        consider_pruned_trials: bool = True,
        variant: str = "tuned",
        surrogate: bool | None = None,
    ) -> None:
        variant_named(variant)
        self._options = Options(
            sigma0=None if sigma0 is None else as_positive(sigma0, "sigma0"),
            popsize=as_optional_integer(popsize, "popsize", least=2),
            seed=as_optional_integer(seed, "seed", least=0),
            consider_pruned_trials=as_flag(consider_pruned_trials, "consider_pruned_trials"),
            variant_name=variant,
            surrogate=None if surrogate is None else as_flag(surrogate, "surrogate"),
        )
        if independent_sampler is not None:
            as_inner_sampler(independent_sampler, "independent_sampler")
        self._independent_sampler = independent_sampler
        self._warn_independent_sampling = as_flag(
            warn_independent_sampling, "warn_independent_sampling"
        )
        self._sampled_independently: set[str] = set()
        problem = Problem.of(A, b, A_eq, b_eq, param_names, constraints, search_space, x0)
        super().__init__(problem, outcome_constraints)

    def reseed_rng(self) -> None:
        # Our own random numbers already differ from trial to trial.
        if self._independent_sampler is not None:
            self._independent_sampler.reseed_rng()

    def before_trial(self, study: Study, trial: FrozenTrial) -> None:
        if self._independent_sampler is not None:
            self._independent_sampler.before_trial(study, trial)
        if not self._refuses(study):
            self._watch(study, trial)

    def infer_relative_search_space(
        self, study: Study, trial: FrozenTrial
    ) -> dict[str, BaseDistribution]:
        if self._refuses(study):
            return {}
        return dict(self._guard(study, trial).inferred.free_intervals)

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        return self._guard(study, trial).settled(search_space)

    def sample_independent(
        self,
        study: Study,
        trial: FrozenTrial,
        param_name: str,
        param_distribution: BaseDistribution,
    ) -> Any:
        guard = self._guard_of(study, trial)
        if param_name not in guard.proposed or type(param_distribution) is CategoricalDistribution:
            self._complete_proposal(study, trial, param_name, param_distribution)
        return guard.hand_out(trial, param_name, param_distribution)

    def after_trial(
        self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None
    ) -> None:
        try:
            if self._independent_sampler is not None:
                shown_state = self._state_for_inner(study, trial, state)
                self._independent_sampler.after_trial(study, trial, shown_state, values)
        finally:
            if not self._refuses(study):
                self._finish(study, trial, state, has_inner=self._independent_sampler is not None)

    def _with_portfolio(self, make_portfolio: MakePortfolio) -> ARLCHSampler:
        """For tests and ablations: this sampler, searching with other proposers."""
        self._own_portfolio = make_portfolio
        return self

    def _refuses(self, study: Study) -> bool:
        return not self._options.has_models and len(study.directions) > 1

    def _guard(self, study: Study, trial: FrozenTrial) -> Guard:
        """The trial's guard, with the search's proposal."""
        guard = self._guard_of(study, trial)
        if guard.proposal is None:
            _, search = self._attached(study)
            draw_choice = partial(self._draw, study, trial, guard)
            guard.adopt(trial, search.propose(trial, guard.inferred, draw_choice))
        return guard

    def _complete_proposal(
        self, study: Study, trial: FrozenTrial, name: str, distribution: BaseDistribution
    ) -> None:
        guard = self._guard(study, trial)
        # The guard moves a number into its range, but a choice that is gone needs a new draw.
        if not guard.has_proposal(name, within=None if is_numeric(distribution) else distribution):
            guard.propose_value(name, self._draw(study, trial, guard, name, distribution))

    def _draw(
        self,
        study: Study,
        trial: FrozenTrial,
        guard: Guard,
        name: str,
        distribution: BaseDistribution,
    ) -> Any:
        """A value for a parameter that the search has none for."""
        _, search = self._attached(study)
        if is_numeric(distribution, count_booleans=name in guard.inferred.in_rows):
            return search.first_value(name, distribution, guard.rng, anywhere=guard.is_stuck)
        context = search.context
        best = context.trials.incumbent.params
        sampler = self._independent_sampler
        if sampler is None:
            matters = name in guard.inferred.known_switches or name in guard.inferred.in_rows
            may_repeat = matters and name in best
            if may_repeat and repeats_best(name, trial.number, context.randomness):
                return best[name]
            # Seeded anew each time, so that a resumed study draws the same choices.
            stream = zlib.crc32(name.encode())
            sampler = RandomSampler(seed=context.randomness.integer_of_trial(trial.number, stream))
        is_news = not (context.searches_choices or name in self._sampled_independently)
        if self._warn_independent_sampling and is_news:
            self._sampled_independently.add(name)
            logger.warning(
                f"The parameter `{name}` in Trial#{trial.number} is sampled independently "
                f"using `{type(sampler).__name__}` instead of `ARLCHSampler`, because its choices "
                "are not all numbers. Pass `independent_sampler` to choose another sampler for it, "
                "or `warn_independent_sampling=False` to silence this warning."
            )
        return sampler.sample_independent(study, trial, name, distribution)

    def _attachment_for(self, study: Study, fixed: Mapping[str, Any]) -> tuple[StudyGuard, Search]:
        if self._refuses(study):
            raise ValueError(
                "Without its models, ARLCHSampler cannot be used for multi-objective optimization. "
                "Pass `surrogate=True`, or wrap a sampler that can: "
                "`optuna_arlch.FeasibleSampler(optuna.samplers.NSGAIISampler(), A, b)`."
            )
        randomness = Randomness(self._options.seed)
        config = self._config(self._options.identity, fixed)
        guards = StudyGuard(
            "ARLCHSampler",
            self._problem,
            config,
            fixed,
            study,
            make_rng=lambda number, _: randomness.of_trial(number, COMPLETION),
            outcomes=self._outcomes,
        )
        options = self._options
        trials = TrialTable(guards, signs_of(study), consider_pruned=options.consider_pruned_trials)
        searches_choices = options.has_models and self._independent_sampler is None
        context = Context(guards, options, trials, randomness, searches_choices)
        return guards, Search(context, self._own_portfolio or default_portfolio)
