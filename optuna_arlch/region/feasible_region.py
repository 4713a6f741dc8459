"""The public class."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from optuna.distributions import BaseDistribution, CategoricalDistribution

from optuna_arlch.constraints.declaration import declare, with_choices_compared
from optuna_arlch.constraints.rows import Rows
from optuna_arlch.errors import MAX_LISTED, family, near_match, with_meanings, with_near_matches
from optuna_arlch.guard.problem import Problem, unordered_in
from optuna_arlch.numerics.validation import as_optional_integer
from optuna_arlch.region.branched import BranchedRegion
from optuna_arlch.region.search_space import Run, SearchSpace
from optuna_arlch.region.summary import Summary
from optuna_arlch.region.verdict import broken_constraints
from optuna_arlch.space.axes import Axis, contains, is_number, is_numeric, row_axis
from optuna_arlch.space.conflicts import refuse_contradictions


class FeasibleRegion:
    """What the constraints leave of a search space, as the samplers see it. It needs no study.

    Example:
        >>> def space(trial):
        ...     trial.suggest_int("width", 64, 128, step=8)
        ...     trial.suggest_int("heads", 4, 12)
        >>> region = FeasibleRegion(constraints="width % heads == 0", search_space=space)
        >>> region.violations({"width": 64, "heads": 7})
        ['width % heads == 0']
        >>> region.nearest({"width": 64, "heads": 7})
        {'width': 64, 'heads': 8}
        >>> region.summary().count
        31

    Args:
        A, b, A_eq, b_eq, param_names, constraints: As for `ARLCHSampler`.
        search_space: A dict of Optuna distributions, or a function of a trial that makes the
            suggest calls and nothing costly. It may branch. Only `violations` can do without one.

    Raises:
        InfeasibleConstraintsError: If no point satisfies the constraints and ranges. Where that
            takes a search to find out, the methods that need a feasible point raise it.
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
        search_space: Mapping[str, BaseDistribution] | Callable[[Any], Any] | None = None,
    ) -> None:
        # Iterators are read twice: for the rows, and for their order.
        if isinstance(A, Iterator):
            A = list(A)
        if isinstance(constraints, Iterator):
            constraints = list(constraints)
        if callable(search_space):
            self._space = SearchSpace(search_space)
            ranges = self._space.distributions
            numeric = [name for name, each in ranges.items() if is_numeric(each)]
            declaration = declare(A, b, A_eq, b_eq, constraints, param_names, numeric, known=ranges)
            _refuse_misfit(Problem(declaration, ranges, x0={}))
        elif search_space is None or isinstance(search_space, Mapping):
            problem = Problem.of(A, b, A_eq, b_eq, param_names, constraints, search_space)
            self._space = SearchSpace(problem.search_space)
            declaration = problem.declaration
        else:
            raise TypeError(
                "`search_space` must be a dict of Optuna distributions, or a function of a trial, "
                f"but has type {type(search_space).__name__}."
            )
        arguments = {"A": A, "constraints": constraints}
        rows = _in_given_order(declaration.rows, arguments, self._space.distributions)
        self._declaration = replace(declaration, rows=rows)
        self._rows = _rows_in(self._space, rows)

    def violations(self, params: Mapping[str, Any]) -> list[str]:
        """The names of all constraints that a configuration breaks, in their order.

        After them comes each range that lacks its value, as in "depth in [1, 12] step 1". A
        parameter that is left out is absent, as in a trial that does not ask for it. One that a
        `search_space` function does not ask for is ignored.
        """
        params = self._as_params(params)
        space = self._space
        if not space.distributions:
            return broken_constraints(self._rows_for(params), Run(params, {}))
        run = Run(params, space.distributions)
        if space.function:
            asked = space.run_near(params).distributions
            if missing := [name for name in asked if name not in params]:
                raise ValueError(f"`params` lacks {missing}, which `search_space` asks for.")
            run = Run({name: params[name] for name in asked}, asked)
        outside = [
            f"{name} {Axis.of(distribution).describe()}"
            for name, distribution in run.distributions.items()
            if name in run.params and not contains(distribution, run.params[name])
        ]
        return broken_constraints(self._rows, run) + outside

    def nearest(self, params: Mapping[str, Any]) -> dict[str, Any]:
        """The feasible configuration nearest to this one, in shares of each range on its scale.

        Missing values are filled in. Under constraints that are not linear, or on a large grid, it
        is a near one: the one to which the samplers would move a proposal.
        """
        params = self._as_params(params)
        known = self._space.distributions
        nearest = self._region.nearest({p: value for p, value in params.items() if p in known})
        return nearest | {p: value for p, value in params.items() if p not in known}

    def sample(self, n: int, seed: int | None = None) -> list[dict[str, Any]]:
        """Random feasible configurations: about those of a random search that skips all others."""
        count = as_optional_integer(n, "n", least=0)
        if count is None:
            raise TypeError("`n` must be an integer, but is None.")
        rng = np.random.default_rng(as_optional_integer(seed, "seed", least=0))
        return self._region.sample(count, rng)

    def summary(self) -> Summary:
        """The feasible share, what is left of each range, and the constraints that cut off nothing.

        It prints as a table, which says what is only an estimate.
        """
        return self._region.summary

    @cached_property
    def _region(self) -> BranchedRegion:
        if not self._space.distributions:
            raise ValueError(
                "This needs the parameters' ranges. Pass `search_space` to FeasibleRegion: a dict "
                "of distributions, or a function of a trial that suggests them."
            )
        return BranchedRegion(self._rows, self._space)

    def _as_params(self, params: Any) -> dict[str, Any]:
        """As Python's own types. Refuses what would silently count as an absent parameter."""
        if not hasattr(params, "items"):  # A Series is no Mapping.
            raise TypeError(f"`params` must map names to values, but got {params!r}.")
        plain = {p: v.item() if isinstance(v, np.generic) else v for p, v in params.items()}
        ranges = self._space.distributions
        known = ranges or dict.fromkeys(self._rows.params)
        missing = [name for name in known if name not in plain]
        if slips := [p for p in plain if p not in known and _is_slip(str(p), missing)]:
            raise ValueError(f"`params` has an unknown {with_near_matches(slips, missing)}.")
        for name, value in plain.items():
            is_number_needed = (
                not isinstance(ranges[name], CategoricalDistribution)
                if name in ranges
                else name in self._rows.linear.mentioned and not isinstance(value, str)
            )
            if is_number_needed and not is_number(value):
                raise ValueError(f"`params[{name!r}]` must be a finite number, but is {value!r}.")
        return plain

    def _rows_for(self, params: Mapping[str, Any]) -> Rows:
        """Without a search space, a configuration has to tell the columns and the types."""
        declaration = self._declaration
        numeric = [p for p, v in params.items() if is_number(v) and not isinstance(v, bool)]
        if declaration.n_unnamed and len(numeric) != declaration.n_unnamed:
            raise declaration.count_error(numeric)
        rows = declaration.bound(numeric[: declaration.n_unnamed])
        return with_choices_compared(rows, [p for p, v in params.items() if not is_number(v)])


def _is_slip(name: str, missing: Collection[str]) -> bool:
    """`units_1` is no slip for an absent `units_2`."""
    match = near_match(name, missing)
    return match is not None and (family(name) != family(match) or name.lower() == match.lower())


def _in_given_order(rows: Rows, arguments: Mapping[str, Any], known: Collection[str]) -> Rows:
    """A declaration groups its rows by kind: matrices, then text, then functions."""
    ranks: dict[str, int] = {}
    for argument, items in arguments.items():
        if isinstance(items, Mapping):
            labels = list(map(str, items))
        elif isinstance(items, list | tuple) and not all(isinstance(each, str) for each in items):
            labels = []
            for i, item in enumerate(items):
                if isinstance(item, str) or callable(item):
                    labels += declare(constraints=item, known=known).rows.labels
                elif hasattr(item, "lb"):  # One of SciPy's, which is named by its place.
                    labels += [each for each in rows.labels if each.startswith(f"{argument}[{i}]")]
        else:
            continue
        for label in labels:
            ranks.setdefault(label, len(ranks))
    if not ranks:
        return rows
    return rows[np.argsort([ranks.get(label, -1) for label in rows.labels], kind="stable")]


def _refuse_misfit(problem: Problem) -> None:
    """The samplers' checks, but for that of emptiness, since branches need not fit together."""
    ranges = problem.search_space
    for name, distribution in ranges.items():
        problem.spelling.check(name, distribution)
    rows = with_choices_compared(problem.declaration.rows, unordered_in(ranges))
    refuse_contradictions(rows)
    for name in rows.mentioned:
        if name in ranges:
            row_axis(name, ranges[name], rows)
    if unknown := [p for p in rows.mentioned if p not in ranges and p not in rows.optional]:
        meanings = problem.spelling.likely_meanings(unknown[:MAX_LISTED], ranges)
        listed = with_meanings(unknown, meanings)
        raise ValueError(f"The constraints mention {listed}, which `search_space` never suggests.")


def _rows_in(space: SearchSpace, rows: Rows) -> Rows:
    """The rows as they read with these parameters, and with what switches their terms off."""
    rows = with_choices_compared(rows, unordered_in(space.distributions))
    terms = {name for needed in rows.needed_sums for name in needed.names}
    return replace(rows, off_values={name: space.off_values(name) for name in terms})
