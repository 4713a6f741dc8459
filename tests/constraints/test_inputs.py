"""Constraints and arguments as people write them."""

import subprocess
import sys
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.optimize import LinearConstraint

from optuna_arlch import ARLCHSampler
from optuna_arlch.constraints import size_limits as limits
from optuna_arlch.visualization import constraint_table
from tests.helpers import floats, optimise, params_of


def xy(trial):
    return trial.suggest_float("x", 0, 10) + trial.suggest_float("y", 0, 10)


def table_of(*rows, **options):
    study = optimise(xy, 2, *rows, **options)
    return [(row.name, row.relation, row.limit) for row in constraint_table(study)]


def test_each_line_is_a_constraint():
    def objective(trial):
        assert xy(trial) <= 4
        return xy(trial)

    study = optimise(objective, 40, constraints="x + y <= 4\n-x + y <= 12", direction="maximize")
    assert study.best_value == pytest.approx(4)


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("x + y <= 4\r\n- x + y <= 12\n", ["x + y <= 4", "- x + y <= 12"]),
        ("x <= y\n2*x <= 9\n(x + y) <= 12", ["x <= y", "2*x <= 9", "(x + y) <= 12"]),
        ("x <= 4; y <= 5;", ["x <= 4", "y <= 5"]),
        ("# Limits\nx <= 4  # of memory; hard\n\ny <= 5 # of time", ["x <= 4", "y <= 5"]),
        ("x\n + y\n <= 4\ny <= 3", ["x\n + y\n <= 4", "y <= 3"]),
        ("x +\n y <=\n 4", ["x +\n y <=\n 4"]),
        ("x <= 4\n - y", ["x <= 4\n - y"]),
        ("1 <= (x\n + y) <= 2", ["1 <= (x\n + y) <= 2 #1", "1 <= (x\n + y) <= 2 #2"]),
        ("1\n + 1 <= x\n <= 3", ["1\n + 1 <= x\n <= 3 #1", "1\n + 1 <= x\n <= 3 #2"]),
    ],
)
def test_lines_semicolons_and_comments(text, names):
    assert [name for name, *_ in table_of(constraints=text)] == names


@pytest.mark.parametrize(
    "text", ["1 <= a + b\n + c <= 2", "a <= b\n-a + c <= 3", "a <= 4\n-b\n+ c <= 3"]
)
def test_a_line_with_two_likely_readings_is_an_error(text):
    with pytest.raises(ValueError, match="could start a constraint or continue"):
        ARLCHSampler(constraints=text)


FRAME = pd.DataFrame([[1, 0], [0, 1]], index=["mem", "time"], columns=["x", "y"])


@pytest.mark.parametrize(
    ("A", "b", "options"),
    [
        (FRAME, pd.Series({"time": 9, "mem": 1}), {}),
        (FRAME, {"time": 9, "mem": 1}, {}),
        (FRAME, pd.DataFrame({"limit": {"time": 9, "mem": 1}}), {}),
        (FRAME, pd.Series([1, 9]), {}),
        (FRAME[["y", "x"]], [1, 9], {"param_names": ["x", "y"]}),
        (np.eye(2), pd.Series({"mem": 1, "time": 9}), {}),
        (
            [pd.Series({"y": 0, "x": 1}, name="mem"), pd.Series({"x": 0, "y": 1}, name="time")],
            pd.Series({"time": 9, "mem": 1}),
            {},
        ),
    ],
)
def test_labels_align_rows_and_columns(A, b, options):
    study = optimise(xy, 40, A, b, direction="maximize", **options)
    assert study.best_params == pytest.approx({"x": 1, "y": 9})
    assert [row.name for row in constraint_table(study)] == ["mem", "time"]


@pytest.mark.parametrize(
    ("A", "b", "options", "message"),
    [
        (FRAME, pd.Series({"time": 9, "memory": 1}), {}, "labels of `b`.*'memory'.*'mem'"),
        ([pd.Series({"x": 1, "y": 0}), pd.Series({"x": 0, "z": 1})], [1, 9], {}, r"`A\[1\]`.*'z'"),
        (FRAME, [1, 9], {"param_names": ["y", "z"]}, "`param_names` calls a column 'z'"),
    ],
)
def test_labels_that_disagree_are_an_error(A, b, options, message):
    with pytest.raises(ValueError, match=message):
        ARLCHSampler(A, b, **options)


@pytest.mark.parametrize("rows", ["x + y <= 1", ["x + y <= 1"]])
def test_text_may_stand_in_place_of_the_matrix(rows):
    assert table_of(rows) == [("x + y <= 1", "<=", 1)]


def test_a_dict_names_the_constraints():
    named = {"memory": "x + y <= 4", "floor": LinearConstraint([[1, 1]], lb=1)}
    assert table_of(constraints=named) == [("floor", ">=", 1), ("memory", "<=", 4)]


def test_a_series_may_be_x0_and_a_whole_float_a_count():
    def run(**options):
        return params_of(optimise(lambda t: floats(t, 2).sum(), 12, **options))

    x0 = {"x0": 0.25, "x1": 0.5}
    assert run(x0=pd.Series(x0), popsize=8.0) == run(x0=x0, popsize=8)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"surrogate": "False"}, "`surrogate`.*True or False, without quotes"),
        ({"consider_pruned_trials": "no"}, "True or False"),
        ({"constraints": "x <= 5%"}, "0.05 for 5%"),
        ({"constraints": "sum(w) == 1"}, r"w0 \+ w1"),
    ],
)
def test_the_error_says_what_to_write(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        ARLCHSampler(**options)


@pytest.mark.parametrize(
    ("rows", "names", "hint"),
    [
        ("w1 + w2 + w3 <= 1", ["w0", "w1", "w2"], "'w3' .did you mean 'w0'"),
        ("X + Y <= 1", ["x", "y"], "'X' .did you mean 'x'.*'Y' .did you mean 'y'"),
    ],
)
def test_a_likely_slip_is_named_after_the_first_trial(rows, names, hint):
    with pytest.warns(UserWarning, match=hint):
        optimise(lambda t: sum(t.suggest_float(name, 0, 1) for name in names), 1, constraints=rows)


@pytest.mark.skipif(sys.platform != "linux", reason="limits the address space")
@pytest.mark.parametrize("shape", [(30_000, 30_000), (20_000, 2_000)])
@pytest.mark.slow
def test_what_would_not_fit_in_memory_is_refused_at_once(shape):
    script = f"""
import resource, numpy, scipy.sparse, optuna_arlch
resource.setrlimit(resource.RLIMIT_AS, (2**32, 2**32))
try:
    optuna_arlch.ARLCHSampler(scipy.sparse.eye(*{shape}), numpy.ones({shape[0]}))
except ValueError as error:
    print(error)
"""
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "the limit is" in result.stdout, result.stderr


@pytest.mark.parametrize(("gigabytes", "is_refused"), [(1, True), (4, True), (5, False)])
def test_more_memory_allows_more_entries(gigabytes, is_refused, monkeypatch):
    monkeypatch.setattr(limits, "usable_memory", lambda: gigabytes * 2**30)
    limits.refuse_oversize(20_000, 500)
    with pytest.raises(ValueError, match="in 4 GB") if is_refused else nullcontext():
        limits.refuse_oversize(20_000, 600)


def test_a_large_sparse_scipy_constraint_is_refused_too(monkeypatch):
    monkeypatch.setattr(limits, "usable_memory", lambda: 2**32)
    with pytest.raises(ValueError, match="the limit is"):
        ARLCHSampler(constraints=LinearConstraint(sparse.eye(20_000, 2_000), ub=1))
