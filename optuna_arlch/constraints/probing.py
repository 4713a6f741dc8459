"""Finds out whether a function takes one parameter's value, or all parameters at once.

`lambda p: p["x"] <= 5` would be taken for a constraint on a parameter `p`, and never apply. Its
signature does not show that, so it is called once with a stand-in that notes how it is used.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from numbers import Number
from typing import Any, Literal

Container = Literal["mapping", "vector"]

_LENGTHS = range(2, 13)  # That are tried for `a, b, c = x`.
_MAX_USES = 1_000  # The stand-in's answers are made up, and might keep a loop going.
_SCALAR_ATTRIBUTES = frozenset([*dir(str), *dir(int), *dir(float), "name", "value"])  # Or an Enum.
_VECTOR_ATTRIBUTES = {
    "T", "all", "any", "argmax", "argmin", "cumsum", "dot", "max", "mean", "min", "prod",
    "reshape", "shape", "size", "std", "sum", "tolist",
}  # fmt: skip
_REDUCTIONS = _VECTOR_ATTRIBUTES | {
    "amax", "amin", "argsort", "average", "count_nonzero", "diff", "inner", "matmul", "norm",
    "ptp", "sort", "unique", "var",
}  # fmt: skip


class _Finding(BaseException):
    """Ends the call, past any `except Exception` in the function. None stands for one value."""

    def __init__(self, container: Container | None) -> None:
        self.container = container


def container_wanted(call: Callable[[Any], Any]) -> Container | None:
    """None if the argument may be a number, a flag or a string, or if the call does not show."""
    for length in _LENGTHS:
        whole = _Whole(length)
        try:
            call(whole)
        except _Finding as finding:
            return finding.container
        except Exception as error:
            if isinstance(error, ValueError) and whole.was_iterated:
                continue  # It may have been unpacked into another number of names.
        break
    return None


def _is_one_value(*_: Any, **__: Any) -> Any:
    raise _Finding(None)


def _is_vector(*_: Any, **__: Any) -> Any:
    raise _Finding("vector")


class _Entry:
    """What indexing or iteration gives. Strings have entries too, but no one calculates on them."""

    __eq__ = __ne__ = __hash__ = __int__ = __float__ = __str__ = __getattr__ = _is_one_value
    __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = __truediv__ = __rtruediv__ = _is_vector
    __floordiv__ = __mod__ = __pow__ = __rpow__ = __neg__ = __abs__ = __bool__ = _is_vector

    def _with_other(self, other: Any) -> Any:
        raise _Finding(None if isinstance(other, str) else "vector")

    __add__ = __lt__ = __le__ = __gt__ = __ge__ = _with_other


class _Whole:
    """Stands in for the argument, and for what is calculated from it entry by entry."""

    def __init__(self, length: int) -> None:
        self._length = length
        self._uses = 0
        self.was_iterated = False

    __bool__ = __hash__ = __int__ = __float__ = __index__ = __round__ = _is_one_value
    __str__ = __format__ = _is_one_value
    __matmul__ = __rmatmul__ = _is_vector

    def _entrywise(self, *operands: Any) -> Any:
        """Beside an array, a single value is spread over it, and may well be summed up later."""
        self._count_use()
        if all(isinstance(operand, Number | _Whole) for operand in operands):
            return self
        raise _Finding(None)

    __add__ = __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = _entrywise
    __truediv__ = __rtruediv__ = __pow__ = __rpow__ = __neg__ = __abs__ = _entrywise
    __lt__ = __le__ = __gt__ = __ge__ = __eq__ = __ne__ = _entrywise

    def __array_ufunc__(self, ufunc: Any, method: str, *operands: Any, **_: Any) -> Any:
        if method == "reduce" or ufunc.__name__ in _REDUCTIONS:
            raise _Finding("vector")
        return self._entrywise(*operands)

    def __array_function__(self, function: Any, *_: Any) -> Any:
        raise _Finding("vector" if function.__name__ in _REDUCTIONS else None)

    def __getattr__(self, name: str) -> Any:
        if name in _SCALAR_ATTRIBUTES or name.startswith("_"):
            raise _Finding(None)
        raise _Finding("vector" if name in _VECTOR_ATTRIBUTES else "mapping")

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, str):
            raise _Finding("mapping")
        self._count_use()
        return self if isinstance(key, slice) else _Entry()

    def __contains__(self, key: Any) -> bool:
        self._count_use()
        return True  # So that `"x" not in p or p["x"] <= 5` goes on to the lookup.

    def __len__(self) -> int:
        self._count_use()
        return self._length

    def __iter__(self) -> Iterator[_Entry]:
        self._count_use()
        self.was_iterated = True
        return (_Entry() for _ in range(self._length))

    def _count_use(self) -> None:
        self._uses += 1
        if self._uses > _MAX_USES:
            raise _Finding(None)
