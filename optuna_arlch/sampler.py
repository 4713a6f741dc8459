"""Optuna's hooks."""

from __future__ import annotations

import threading
import zlib
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

import optuna
from numpy.typing import ArrayLike
from optuna.distributions import BaseDistribution
from optuna.samplers import BaseSampler, RandomSampler
from optuna.study import Study
from optuna.trial import FrozenTrial, TrialState

from optuna_arlch.constraints.declaration import declare
from optuna_arlch.core.validation import as_optional_integer, as_positive
from optuna_arlch.core.variants import variant_named
from optuna_arlch.history.store import partially_fixed, whole_study
from optuna_arlch.history.watch import watch_params
from optuna_arlch.run.attachment import Attachment
from optuna_arlch.run.settings import Settings, as_search_space, as_x0, numbers_in
from optuna_arlch.space.axes import is_numeric

# A child of Optuna's logger follows `optuna.logging.set_verbosity`.
_logger = optuna.logging.get_logger("optuna.arlch")


class ARLCHSampler(BaseSampler):
    """CMA-ES whose every point satisfies linear constraints before the objective sees it.

    Example:
        >>> import optuna
        >>> def objective(trial):
        ...     x = trial.suggest_float("x", 0, 10)
        ...     y = trial.suggest_float("y", 0, 10)
        ...     assert x + 2 * y <= 8
        ...     return x * y
        >>> sampler = ARLCHSampler([[1, 2]], [8], seed=0)
        >>> study = optuna.create_study(direction="maximize", sampler=sampler)
        >>> study.optimize(objective, n_trials=200)
        >>> round(study.best_value, 3)
        8.0

    Args:
        A, b: The rows ``A @ x <= b``, in the parameters' own units. ``A`` may be nested lists, an
            array, a sparse matrix, a DataFrame, or one flat row with a scalar ``b``.
        A_eq, b_eq: The rows ``A_eq @ x == b_eq``.
        param_names: The parameter of each column. Without it, columns follow a DataFrame's labels,
            else `search_space`, else the order in which the objective first suggests its numeric
            parameters.
        constraints: Text such as ``"2*a + b <= 10"``, a ``scipy.optimize.LinearConstraint``, or a
            list of them.
        search_space: The distribution of each parameter. Optional: it spares the first trial from
            discovering the ranges one at a time.
        x0: Feasible values to start from, by name.
        sigma0: The first standard deviation, as a share of each range.
        popsize: Trials in a generation. By default it follows the number of parameters and of
            trials in flight.
        seed: Makes a sequential study repeatable. Workers may share a seed.
        independent_sampler: Samples the categorical parameters whose choices are not numbers. By
            default they are drawn at random.
        warn_independent_sampling: Whether to log a warning, once a parameter, when that happens.
        consider_pruned_trials: Whether pruned trials are ranked by how far they got and by their
            last intermediate value. Otherwise they tie for the last place.
        variant: ``"tuned"``, or ``"paper"`` for the published algorithm.
        surrogate: Whether to fit models to the values, which saves many trials for a few
            milliseconds each. The search then depends on the values, not only on their order.

    Raises:
        InfeasibleConstraintsError: If no point satisfies the rows and ranges. Where that depends
            on the ranges, the first trial raises it.
    """

    def __init__(
        self,
        A: Any = None,
        b: ArrayLike | None = None,
        *,
        A_eq: Any = None,
        b_eq: ArrayLike | None = None,
        param_names: Iterable[str] | None = None,
        constraints: Any = None,
        search_space: Mapping[str, BaseDistribution] | None = None,
        x0: Mapping[str, Any] | None = None,
        sigma0: float | None = None,
        popsize: int | None = None,
        seed: int | None = None,
        independent_sampler: BaseSampler | None = None,
        warn_independent_sampling: bool = True,
        consider_pruned_trials: bool = True,
        variant: str = "tuned",
        surrogate: bool = False,
    ) -> None:
        if not isinstance(independent_sampler, BaseSampler | None):
            raise TypeError(
                f"`independent_sampler` must be a sampler, not {independent_sampler!r}."
            )
        variant_named(variant)
        ranges = as_search_space(search_space)
        numeric = [name for name, distribution in ranges.items() if is_numeric(distribution)]
        self._settings = Settings(
            declaration=declare(A, b, A_eq, b_eq, constraints, param_names, numeric),
            search_space=ranges,
            x0=as_x0(x0),
            sigma0=None if sigma0 is None else as_positive(sigma0, "sigma0"),
            popsize=as_optional_integer(popsize, "popsize", least=2),
            seed=as_optional_integer(seed, "seed", least=0),
            consider_pruned_trials=bool(consider_pruned_trials),
            variant_name=variant,
            surrogate=bool(surrogate),
        )
        self._independent_sampler = independent_sampler
        self._warn_independent_sampling = warn_independent_sampling
        self._sampled_independently: set[str] = set()
        self._detach()

    def __getstate__(self) -> dict[str, Any]:
        # A copy reads the search back from the study's storage.
        return {k: v for k, v in vars(self).items() if k not in ("_attachments", "_lock")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._detach()

    def reseed_rng(self) -> None:
        # Our own random numbers already differ from trial to trial.
        if self._independent_sampler is not None:
            self._independent_sampler.reseed_rng()

    def before_trial(self, study: Study, trial: FrozenTrial) -> None:
        if len(study.directions) == 1:
            attachment = self._attach(study)
            watch_params(trial, partial(attachment.on_value, trial))
        if self._independent_sampler is not None:
            self._independent_sampler.before_trial(study, trial)

    def infer_relative_search_space(
        self, study: Study, trial: FrozenTrial
    ) -> dict[str, BaseDistribution]:
        if len(study.directions) > 1:
            return {}
        return dict(self._attachment(study).live(trial).layout.searched)

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        completion = self._attachment(study).live(trial).completion
        # Optuna cannot take a relative value back, and a surprise later in the trial may call for
        # that. So parameters in a row get their planned values through `sample_independent`.
        planned = completion.planned
        return {p: planned[p] for p in search_space.keys() - completion.in_rows if p in planned}

    def sample_independent(
        self,
        study: Study,
        trial: FrozenTrial,
        param_name: str,
        param_distribution: BaseDistribution,
    ) -> Any:
        attachment = self._attachment(study)
        value = attachment.live(trial).value(trial, param_name, param_distribution)
        if value is not None:
            return value
        sampler = self._independent_sampler
        if sampler is None:
            # Seeded anew each time, so that a resumed study draws the same choices.
            rng = attachment.run.randomness.of_trial(
                trial.number, stream=zlib.crc32(param_name.encode())
            )
            sampler = RandomSampler(seed=int(rng.integers(2**32)))
        if self._warn_independent_sampling and param_name not in self._sampled_independently:
            self._sampled_independently.add(param_name)
            _logger.warning(
                f"The parameter `{param_name}` in Trial#{trial.number} is sampled independently "
                f"using `{type(sampler).__name__}` instead of `ARLCHSampler`, because its choices "
                "are not all numbers. Pass `independent_sampler` to choose another sampler for it, "
                "or `warn_independent_sampling=False` to silence this warning."
            )
        return sampler.sample_independent(study, trial, param_name, param_distribution)

    def after_trial(
        self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None
    ) -> None:
        if self._independent_sampler is not None:
            self._independent_sampler.after_trial(study, trial, state, values)
        if len(study.directions) == 1:
            self._attachment(study).finish(trial, state)

    def _detach(self) -> None:
        self._attachments: WeakKeyDictionary[Study, Attachment] = WeakKeyDictionary()
        self._lock = threading.Lock()

    def _attach(self, study: Study) -> Attachment:
        """The study's attachment, renewed if a `PartialFixedSampler` has changed the problem."""
        self._raise_error_if_multi_objective(study)
        study = whole_study(study)
        fixed = numbers_in(partially_fixed(study))
        with self._lock:
            attachment = self._attachments.get(study)
            if attachment is None or attachment.run.fixed != fixed:
                self._attachments[study] = attachment = Attachment(self._settings, study, fixed)
        return attachment

    def _attachment(self, study: Study) -> Attachment:
        return self._attachments.get(study) or self._attach(study)
