"""The rows as stored in a study, so that it can be read without its sampler."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from optuna_arlch.constraints.empty_sums import OffValues
from optuna_arlch.constraints.expression.parser import formula_of
from optuna_arlch.constraints.functions import Recorded
from optuna_arlch.constraints.rows import Rows
from optuna_arlch.constraints.rules import Formula, Rule
from optuna_arlch.storage.envelope import Attrs, pack, seal, unpack, unseal


def rows_key(config: str) -> str:
    return f"arlch:rows:{config}"


def rows_attrs(config: str, rows: Rows) -> Attrs:
    labels = {label: i for i, label in enumerate(dict.fromkeys(rows.labels))}
    body: dict[str, Any] = {
        "params": rows.params,
        "labels": list(labels),
        "label_of_row": [labels[label] for label in rows.labels],
        "equal": np.flatnonzero(rows.equal).tolist(),
        "strict": np.flatnonzero(rows.strict).tolist(),
        "positions": np.flatnonzero(rows.A).tolist(),
        "coefficients": pack(rows.A[rows.A != 0]),
        "b": pack(rows.b),
    }
    # Terms that partly cancelled round by more than their sum suggests.
    if len(larger := np.flatnonzero(rows.A_size != np.abs(rows.A))):
        body |= {"cancelled": larger.tolist(), "sizes": pack(rows.A_size.flat[larger])}
    if (rows.b_size != np.abs(rows.b)).any():
        body["b_sizes"] = pack(rows.b_size)
    if rows.rules:
        body["rules"] = [rule and _encoded(rule) for rule in rows.rules]
    return seal(rows_key(config), body)


def switches_attrs(config: str, off_values: OffValues) -> Attrs:
    """They have a key of their own, since they change as the study goes on and the rows do not."""
    body = {
        name: {switch: list(filter(_is_json, off)) for switch, off in switches.items()}
        for name, switches in off_values.items()
    }
    return seal(_switches_key(config), body)


def read_rows(config: str, attrs: Mapping[str, Any]) -> Rows | None:
    rows = unseal(attrs, rows_key(config), partial(_decode, config))
    off_values = unseal(attrs, _switches_key(config), _decode_switches)
    return replace(rows, off_values=off_values) if rows is not None and off_values else rows


def _switches_key(config: str) -> str:
    return f"arlch:switches:{config}"


def _is_json(choice: Any) -> bool:
    if isinstance(choice, float):
        return bool(np.isfinite(choice))
    return choice is None or isinstance(choice, int | str)


def _decode_switches(body: Any) -> OffValues:
    return {
        name: {switch: tuple(off) for switch, off in switches.items()}
        for name, switches in body.items()
    }


def _encoded(rule: Rule) -> dict[str, Any]:
    """A formula is stored as its text, and a function only by its name and its arguments."""
    if isinstance(rule, Formula):
        return {"text": rule.source}
    return {"function": rule.source, "params": rule.params, "optional": sorted(rule.optional)}


def _decode_rule(body: Any, config: str, position: int) -> Rule:
    if "text" in body:
        return formula_of(body["text"])
    params = tuple(map(str, body["params"]))
    optional = frozenset(body["optional"])
    return Recorded(params, str(body["function"]), config, position, optional=optional)


def _decode(config: str, body: Any) -> Rows:
    labels = tuple(body["labels"][i] for i in body["label_of_row"])
    A = np.zeros((len(labels), len(body["params"])))
    b = unpack(body["b"], len(labels))
    A.flat[body["positions"]] = unpack(body["coefficients"], len(body["positions"]))
    equal, strict = (np.isin(np.arange(len(b)), body[kind]) for kind in ("equal", "strict"))
    A_size = np.abs(A)
    b_size = unpack(body["b_sizes"], len(b)) if "b_sizes" in body else np.abs(b)
    if larger := body.get("cancelled"):
        A_size.flat[larger] = unpack(body["sizes"], len(larger))
    rows = Rows(tuple(body["params"]), labels, A, b, equal, strict, A_size, b_size)
    stored = enumerate(body.get("rules", ()))
    return rows.with_rules([each and _decode_rule(each, config, i) for i, each in stored])
