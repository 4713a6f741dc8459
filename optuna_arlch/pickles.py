"""A sampler's state in a pickle: plain data, so that the package's classes are free to move."""

from __future__ import annotations

import sys
from dataclasses import fields
from types import ModuleType, SimpleNamespace
from typing import Any

from optuna_arlch.constraints.declaration import Declaration
from optuna_arlch.constraints.expression.parser import formula_of
from optuna_arlch.constraints.functions import Bounded, Predicate
from optuna_arlch.constraints.outcomes import OutcomeConstraints
from optuna_arlch.constraints.rows import Rows
from optuna_arlch.constraints.rules import Formula, Rule
from optuna_arlch.guard.problem import Problem
from optuna_arlch.search.options import Options
from optuna_arlch.storage.internals.watch import Watched, WatchedInheritance

_FORMAT = 3

# Earlier pickles name classes in modules that have moved or gone since. Format 1 also names
# `Declaration` and `Rows`, which must therefore stay where they are.
_FORMER_MODULES: dict[str, dict[str, type[Any]]] = {
    "optuna_arlch.run.settings": {"Settings": SimpleNamespace},
    "optuna_arlch.core.variants": {"Variant": SimpleNamespace},
    "optuna_arlch.history.watch": {"Watched": Watched, "_WatchedInheritance": WatchedInheritance},
}
for _name, _classes in _FORMER_MODULES.items():
    sys.modules[_name] = ModuleType(_name)
    vars(sys.modules[_name]).update(_classes)


def flattened(state: dict[str, Any]) -> dict[str, Any]:
    problem = state["_problem"]
    rows = problem.declaration.rows
    plain = {
        "rows": _fields_of(rows, Rows) | {"rules": [rule and _plain(rule) for rule in rows.rules]},
        "n_unnamed": problem.declaration.n_unnamed,
        "texts": problem.declaration.texts,
        "search_space": dict(problem.search_space),
        "x0": dict(problem.x0),
    }
    state = {**state, "_format": _FORMAT, "_problem": plain}
    if "_outcomes" in state:
        state["_outcomes"] = state["_outcomes"].entries
    if "_options" in state:
        state["_options"] = _fields_of(state["_options"], Options)
    return state


def restored(state: dict[str, Any]) -> dict[str, Any]:
    state = dict(state)
    if (settings := state.pop("_settings", None)) is not None:  # It held both in format 1.
        state = flattened({**state, "_problem": settings, "_options": settings})
    if (version := state.pop("_format")) > _FORMAT:
        raise ValueError(
            f"This sampler was pickled by a newer optuna-arlch, in format version {version}. "
            "Upgrade optuna-arlch to load it."
        )
    plain = state["_problem"]
    rules = [each and _rule(*each) for each in plain["rows"].get("rules", ())]
    rows = Rows(**plain["rows"]).with_rules(rules)
    declaration = Declaration(rows, plain["n_unnamed"], plain.get("texts", ()))
    state["_problem"] = Problem(declaration, plain["search_space"], plain["x0"])
    state["_outcomes"] = OutcomeConstraints.of(state.get("_outcomes", ()))
    if "_options" in state:
        state["_options"] = Options(**state["_options"])
    return state


def _plain(rule: Rule) -> tuple[str, dict[str, Any]]:
    """A function is pickled as Python pickles any."""
    if isinstance(rule, Formula):
        return "text", {"source": rule.source}
    return "scipy" if isinstance(rule, Bounded) else "function", _fields_of(rule, type(rule))


def _rule(kind: str, fields: dict[str, Any]) -> Rule:
    if kind == "text":
        return formula_of(**fields)
    return Bounded(**fields) if kind == "scipy" else Predicate(**fields)


def _fields_of(value: Any, kind: type[Any]) -> dict[str, Any]:
    """Without the caches, which are the fields that take no part in comparisons."""
    return {field.name: getattr(value, field.name) for field in fields(kind) if field.compare}
