"""A search space as a program of suggest calls, and the switches on which it branches."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from optuna import TrialPruned
from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)
from optuna.trial import FixedTrial

from optuna_arlch.guard.inference.ranges import covering
from optuna_arlch.space.axes import Axes, Axis, contains, is_number, levels_of

# The search for switches ends after so many probes in a row that show nothing new.
_QUIET_PROBES = 200
_AT_AN_END = 0.3  # The share of probed values, since conditions such as `n == 1` lie there.
_SLOWEST_CALL = 0.5  # Seconds.

Pick = Callable[[str, BaseDistribution], Any]


class Run(NamedTuple):
    """What one call of the program asked for, in its order, and what it was given."""

    params: dict[str, Any]
    distributions: dict[str, BaseDistribution]


class SearchSpace:
    """A switch is a parameter whose value changes what is asked for later, or in which range.

    Switches are found by probing, so one that acts at a single value among thousands can be missed.
    """

    def __init__(self, source: Mapping[str, BaseDistribution] | Callable[[Any], Any]) -> None:
        self.function = source if callable(source) else None
        # Each parameter, with all the values that it is offered in any branch.
        self.distributions = {} if callable(source) else dict(source)
        self.switches: set[str] = set()
        self._probes: list[Run] = []
        if self.function:
            self._refuse_slow_function()
            self._find_switches()

    def run(self, pick: Pick) -> Run:
        if self.function is None:
            params = {name: pick(name, each) for name, each in self.distributions.items()}
            return Run(params, self.distributions)
        trial = _Probe(pick)
        try:
            self.function(trial)
        except TrialPruned:
            raise ValueError(
                f"`search_space` pruned its trial at {trial.params}. It should only suggest: "
                "state what it forbids as a constraint."
            ) from None
        return Run(trial.params, trial.distributions)

    def random_run(self, rng: np.random.Generator) -> Run:
        return self.run(lambda _, distribution: quantile(distribution, rng.random()))

    def run_at(self, share: float) -> Run:
        return self.run(lambda _, distribution: quantile(distribution, share))

    def run_near(self, params: Mapping[str, Any]) -> Run:
        """With the nearest value that each range has, and its middle where there is no value."""

        def pick(name: str, distribution: BaseDistribution) -> Any:
            if name not in params:
                return quantile(distribution, 0.5)
            return nearest_value(distribution, params[name])

        return self.run(pick)

    def branches(self, most: int) -> list[tuple[Run, float]] | None:
        """A run of each branch, and the chance that a random one takes it. None if too many."""
        found: list[tuple[Run, float]] = []
        pending: list[tuple[dict[str, Any], float]] = [({}, 1.0)]
        while pending:
            held, chance = pending.pop()
            run = self.run_near(held)
            name = next((p for p in run.params if p in self.switches and p not in held), None)
            if name is None:
                found.append((run, chance))
                continue
            values = listed_values(run.distributions[name], most - len(found) - len(pending))
            if values is None:
                return None
            chances = _chances(run.distributions[name], values)
            for value, own in zip(values[::-1], chances[::-1], strict=True):
                pending.append(({**held, name: value}, chance * own))
        for run, _ in found:
            self._cover(run)
        return found

    def off_values(self, name: str) -> dict[str, tuple[Any, ...]]:
        """For each switch, the values with which this parameter never came."""
        found = {}
        for switch in self.switches:
            runs = [run.params for run in self._probes if switch in run.params]
            came_with = {params[switch] for params in runs if name in params}
            if levels_of(self.distributions[switch]) is not None:
                found[switch] = tuple({params[switch] for params in runs} - came_with)
        return found

    def _refuse_slow_function(self) -> None:
        for _ in range(3):  # The first call may import something, and a machine may be busy.
            start = time.monotonic()
            self.run_near({})
            if time.monotonic() - start < _SLOWEST_CALL:
                return
        raise ValueError(
            f"`search_space` takes over {_SLOWEST_CALL} s a call, and would be called hundreds of "
            "times. Pass a function that only suggests, and call that from your objective."
        )

    def _find_switches(self) -> None:
        """Compare pairs of runs that agree in all the known switches, until none differ."""
        rng = np.random.default_rng(0)
        quiet = 0
        while quiet < _QUIET_PROBES:
            one = self._probe({}, rng)
            other = self._probe({p: v for p, v in one.params.items() if p in self.switches}, rng)
            quiet += 1
            if one.distributions != other.distributions:
                self.switches.add(self._switch_between(one, other))
                quiet = 0

    def _probe(self, held: Mapping[str, Any], rng: np.random.Generator) -> Run:
        def pick(name: str, distribution: BaseDistribution) -> Any:
            if name in held:
                return nearest_value(distribution, held[name])
            share = rng.random()
            return quantile(distribution, round(share) if rng.random() < _AT_AN_END else share)

        run = self.run(pick)
        self._probes.append(run)
        self._cover(run)
        return run

    def _switch_between(self, one: Run, other: Run) -> str:
        """Take over the other run's values one by one, until the suggest calls change."""
        params = dict(one.params)
        for name in one.params:
            if name in other.params and name not in self.switches:
                params[name] = other.params[name]
                if self.run_near(params).distributions == one.distributions:
                    continue
                if self.run_near(one.params).distributions == one.distributions:
                    return name
        raise ValueError(
            "`search_space` made different suggest calls for the same values. What it asks for "
            "must depend only on the values that it gets."
        )

    def _cover(self, run: Run) -> None:
        for name, new in run.distributions.items():
            old = self.distributions.setdefault(name, new)
            if old == new:
                continue
            if type(old) is type(new) is CategoricalDistribution:
                choices = [*(levels_of(old) or ()), *(levels_of(new) or ())]
                self.distributions[name] = CategoricalDistribution(list(dict.fromkeys(choices)))
            else:
                self.distributions[name] = covering(old, new)


class _Probe(FixedTrial):
    """A trial that belongs to no study, and gets each value from `pick`."""

    def __init__(self, pick: Pick) -> None:
        super().__init__({})
        self._pick = pick

    def suggest_float(
        self, name: str, low: float, high: float, *, step: float | None = None, log: bool = False
    ) -> Any:
        return self._value(name, FloatDistribution(low, high, log=log, step=step))

    def suggest_int(self, name: str, low: int, high: int, step: int = 1, log: bool = False) -> Any:
        return self._value(name, IntDistribution(low, high, log=log, step=step))

    def suggest_categorical(self, name: str, choices: Sequence[Any]) -> Any:
        return self._value(name, CategoricalDistribution(choices))

    def _value(self, name: str, distribution: BaseDistribution) -> Any:
        if name not in self.params:
            self.params[name] = self._pick(name, distribution)
            self.distributions[name] = distribution
        return self.params[name]


def quantile(distribution: BaseDistribution, share: float) -> Any:
    """The value at this share of a range, as Optuna's `RandomSampler` weighs it."""
    if isinstance(distribution, CategoricalDistribution):
        choices = distribution.choices
        return choices[min(int(share * len(choices)), len(choices) - 1)]
    assert isinstance(distribution, IntDistribution | FloatDistribution)
    step = distribution.step or 0
    low = distribution.low - step / 2
    high = distribution.high + step / 2
    value = low * (high / low) ** share if distribution.log else low + share * (high - low)
    return nearest_value(distribution, value)


def nearest_value(distribution: BaseDistribution, value: Any) -> Any:
    """The nearest value that a parameter can take. To a foreign choice, that is the first."""
    if isinstance(distribution, CategoricalDistribution):
        if contains(distribution, value):
            return distribution.to_external_repr(distribution.to_internal_repr(value))
        axis = Axis.of(distribution)
        is_foreign = axis.is_unordered or not is_number(value)
        return distribution.choices[0] if is_foreign else axis.nearest(value)
    assert isinstance(distribution, IntDistribution | FloatDistribution)
    if not is_number(value):
        return quantile(distribution, 0.5)
    value = min(max(value, distribution.low), distribution.high)
    if isinstance(distribution, IntDistribution):
        steps = round((value - distribution.low) / distribution.step)
        return min(distribution.low + steps * distribution.step, distribution.high)
    if distribution.step is None:
        return float(value)
    grid = _grid(distribution.low, distribution.high, distribution.step)
    return grid.nearest(np.array([float(value)])).item()


@lru_cache(maxsize=256)
def _grid(low: float, high: float, step: float) -> Axes:
    return Axes({"": Axis(low, high, step=step)})


def level_count(axis: Axis) -> int | None:
    """None for a continuous range."""
    if axis.low == axis.high:
        return 1
    if axis.integers is not None:
        return (axis.integers[-1] - axis.integers[0]) // axis.integers.step + 1
    if axis.levels:
        return len(axis.levels)
    return round((axis.high - axis.low) / axis.step) + 1 if axis.step else None


def listed_values(distribution: BaseDistribution, most: int) -> list[Any] | None:
    """All that a parameter can take, unless these are more than `most`."""
    axis = Axis.of(distribution)
    count = level_count(axis)
    if count is None or count > most:
        return None
    if (levels := levels_of(distribution)) is not None:
        return list(levels)
    return list(Axes({"": axis}).levels(0, np.arange(count, dtype=float)).tolist())


def _chances(distribution: BaseDistribution, values: Sequence[Any]) -> list[float]:
    is_log = isinstance(distribution, IntDistribution) and distribution.log
    widths = [math.log((value + 0.5) / (value - 0.5)) if is_log else 1.0 for value in values]
    return [width / sum(widths) for width in widths]
