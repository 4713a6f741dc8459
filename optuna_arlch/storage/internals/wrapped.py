"""What must be known of Optuna's own samplers, where one wraps ours or ours wraps one."""

from __future__ import annotations

import copy
from collections.abc import Iterator
from typing import Any, TypeVar

import numpy as np
from optuna.samplers import BaseSampler, BruteForceSampler, GridSampler, PartialFixedSampler
from optuna.trial import FrozenTrial

from optuna_arlch.storage.internals.store import Store

T = TypeVar("T")

# Before Optuna 5, constraints are one list, which only a sampler with a `constraints_func` reads.
HAS_NAMED_CONSTRAINTS = hasattr(FrozenTrial, "set_constraint")

# True for a point that we gave a trial to evaluate, and False for one that it is to pass over.
_ASSIGNED_KEY = "arlch:grid"


def innermost(sampler: BaseSampler) -> BaseSampler:
    """The sampler inside any `PartialFixedSampler`s."""
    while isinstance(sampler, PartialFixedSampler):
        sampler = sampler._base_sampler
    return sampler


def partially_fixed(sampler: BaseSampler) -> dict[str, Any]:
    """The values that `PartialFixedSampler`s hand out in place of the innermost sampler."""
    fixed: dict[str, Any] = {}
    while isinstance(sampler, PartialFixedSampler):
        fixed = {**sampler._fixed_params, **fixed}
        sampler = sampler._base_sampler
    return fixed


def heeding_constraints(sampler: BaseSampler) -> BaseSampler:
    """The sampler, or a copy of it that reads the trials' constraints if it would not.

    The copy shares the sampler's random numbers. The user's own object is left as it is.
    """
    return sampler if HAS_NAMED_CONSTRAINTS else _with_constraints_func(sampler)


def _with_constraints_func(part: T) -> T:
    """The genetic samplers keep the function in their strategies too."""
    changes: dict[str, Any] = {}
    for name, value in getattr(part, "__dict__", {}).items():
        if name == "_constraints_func" and value is None:
            changes[name] = _no_constraints
        is_part = name == "_base_sampler" or name.endswith("_strategy")
        if is_part and (changed := _with_constraints_func(value)) is not value:
            changes[name] = changed
    if not changes:
        return part
    twin = copy.copy(part)
    vars(twin).update(changes)
    return twin


def _no_constraints(trial: FrozenTrial) -> tuple[float, ...]:
    return ()


def generator_of(sampler: BruteForceSampler) -> np.random.RandomState:
    return sampler._rng.rng


def waits_for_running_trials(sampler: BruteForceSampler) -> bool:
    return bool(getattr(sampler, "_avoid_premature_stop", False))


class GridPoints:
    """A `GridSampler`'s points, by the numbers that it gives them."""

    def __init__(self, sampler: GridSampler, store: Store) -> None:
        self._sampler = sampler
        self._store = store

    def __len__(self) -> int:
        return len(self._sampler._all_grids)

    def __iter__(self) -> Iterator[dict[str, Any]]:
        names = self._sampler._param_names
        return (dict(zip(names, point, strict=True)) for point in self._sampler._all_grids)

    def taken(self, trials: list[FrozenTrial]) -> set[int]:
        """The sampler's own choice for a running trial does not count, as ours may follow."""
        attrs = [t.system_attrs for t in trials if t.state.is_finished() or self.is_assigned(t)]
        return {
            each["grid_id"]
            for each in attrs
            if "grid_id" in each and self._sampler._same_search_space(each["search_space"])
        }

    def assign(self, trial: FrozenTrial, number: int, *, is_passed_over: bool = False) -> None:
        space = self._sampler._search_space
        attrs = [("search_space", space), ("grid_id", number), (_ASSIGNED_KEY, not is_passed_over)]
        self._store.write(trial, attrs)

    @staticmethod
    def is_passed_over(trial: FrozenTrial) -> bool:
        return trial.system_attrs.get(_ASSIGNED_KEY) is False

    @staticmethod
    def is_assigned(trial: FrozenTrial) -> bool:
        return _ASSIGNED_KEY in trial.system_attrs

    @staticmethod
    def has_values(trial: FrozenTrial) -> bool:
        """A retried trial has its point, and an enqueued one its values."""
        return bool({"grid_id", "fixed_params"} & trial.system_attrs.keys())
