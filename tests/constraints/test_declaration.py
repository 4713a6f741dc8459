import numpy as np
import pandas as pd
import pytest
from scipy.optimize import LinearConstraint
from scipy.sparse import csr_array, csr_matrix

from optuna_arlch.constraints.declaration import declare
from optuna_arlch.constraints.size_limits import MAX_PARAMETERS, MAX_ROWS


@pytest.mark.parametrize(
    ("A", "b"),
    [
        ([[1, 2]], [3]),
        ([1, 2], 3),
        (np.array([[1, 2]]), np.array([[3]])),
        (csr_matrix([[1, 2]]), [3]),
        (csr_array([[1, 2], [5, 5]]), [3, np.inf]),
        (pd.DataFrame([[1, 2]]), pd.Series([3])),
    ],
)
def test_forms_of_a_matrix(A, b):
    rows = declare(A, b).bound(["x", "y"])
    assert (rows.params, rows.labels) == (("x", "y"), ("A[0]",))
    assert (rows.A.tolist(), rows.b.tolist()) == ([[1, 2]], [3])


def test_sources_of_column_names_in_order_of_precedence():
    frame = pd.DataFrame([[1, 2]], columns=["c", "d"])
    assert declare(frame, 1, param_names=["a", "b"], search_space_names="ef").rows.params == (
        "a",
        "b",
    )
    assert declare(frame, 1, search_space_names="ef").rows.params == ("c", "d")
    assert declare(frame.iloc[0], 1).rows.params == ("c", "d")
    assert declare([1, 2], 1, search_space_names="ef").rows.params == ("e", "f")
    assert declare([1, 2], 1, param_names={"b": 0, "a": 0}.keys()).rows.params == ("b", "a")
    assert declare(frame, 1, frame[["d", "c"]], 1).rows.A.tolist() == [[1, 2], [1, 2]]


def test_all_kinds_of_declaration_together():
    scipy_rows = LinearConstraint([[1, 1], [0, 2], [3, 0]], [0, 4, -np.inf], [1, 4, np.inf])
    rows = declare([[1, 0]], [5], [[0, 1]], [2], ["y < z", scipy_rows]).bound(["x", "y"])
    table = zip(
        rows.labels, rows.over("xyz").A.tolist(), rows.b, rows.equal, rows.strict, strict=True
    )
    assert list(table) == [
        ("A[0]", [1, 0, 0], 5, False, False),
        ("A_eq[0]", [0, 1, 0], 2, True, False),
        ("constraints[1].A[0]", [1, 1, 0], 1, False, False),
        ("constraints[1].A[1]", [0, 2, 0], 4, True, False),
        ("constraints[1].A[0]", [-1, -1, 0], 0, False, False),
        ("y < z", [0, 1, -1], 0, False, True),
    ]


def test_the_users_array_is_copied():
    A = np.ones((1, 2))
    rows = declare(A, [1], param_names=["x", "y"]).rows
    A[:] = 7
    assert rows.A.tolist() == [[1, 1]]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"A": [[1, 2]]}, "`A` and `b` must be given together"),
        ({"b_eq": [1]}, "`A_eq` and `b_eq` must be given together"),
        ({"A": [[1, 2]], "b": [1, 2]}, r"shape \(1, 2\).*shape \(2,\)"),
        ({"A": [[1], [2]], "b": 1}, "each of its 2 rows"),
        ({"A": [[1, 2], [3]], "b": [1, 2]}, "rows of equal length"),
        ({"A": [["1"]], "b": [1]}, "real numbers"),
        ({"A": np.ones((1, 1, 1)), "b": [1]}, "matrix or one row"),
        ({"A": [[1, np.nan]], "b": [1]}, r"`A\[0, 1\]` is NaN"),
        ({"A": [[np.inf]], "b": [1]}, "infinite"),
        ({"A": [[1]], "b": [np.nan]}, r"`b\[0\]` is NaN"),
        ({"A_eq": [[1]], "b_eq": [np.inf]}, "infinite in an equality"),
        ({"A": [1, 2], "b": 1, "A_eq": [1], "b_eq": 1}, "`A_eq` has 1 columns, but `A` has 2"),
        ({"A": [1, 2], "b": 1, "param_names": ["x"]}, "2 columns, but `param_names` has 1"),
        ({"A": [1, 2], "b": 1, "param_names": ["x", "x"]}, r"duplicate names.*\['x'\]"),
        ({"A": pd.DataFrame([[1, 2]], columns=["x", "x"]), "b": 1}, "duplicate names"),
        ({"A": [1, 2], "b": 1, "search_space_names": "xyz"}, "`search_space` has 3"),
        ({"A": np.ones(MAX_PARAMETERS + 1), "b": 1}, "parameters or more; the limit"),
        (
            {"constraints": ["0 <= x" + " <= x" * 999] * (MAX_ROWS // 1000 + 1)},
            "rows or more; the limit",
        ),
    ],
)
@pytest.mark.slow
def test_bad_values_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        declare(**arguments)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"A": [1, 2], "b": 1, "param_names": "xy"}, "list of names"),
        ({"A": [1, 2], "b": 1, "param_names": {"x", "y"}}, "list of names"),
        ({"A": [1, 2], "b": 1, "param_names": [0, 1]}, "strings only"),
        ({"constraints": ["x <= 1", 3]}, r"`constraints\[1\]` must be text"),
        ({"constraints": lambda *x: True}, "must name parameters"),
    ],
)
def test_bad_types_are_named(arguments, message):
    with pytest.raises(TypeError, match=message):
        declare(**arguments)
