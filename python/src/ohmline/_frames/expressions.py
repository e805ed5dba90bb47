"""Expressions and filters, as the contract's JSON. The server gives them their meaning."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from .._connection import Json
from .._store.converters import is_instance
from .._values import encode
from ..errors import InvalidArgumentError

E = TypeVar("E", bound="Expression")


def literal(value: Any) -> Any:
    is_listed = isinstance(value, set | frozenset | range) or any(
        is_instance(value, "pandas", name) for name in ("Series", "Index")
    )
    return encode(list(value) if is_listed else value)


def term_of(operand: Any) -> Json:
    return operand._term if isinstance(operand, Expression) else {"literal": literal(operand)}


def where(filters: Mapping[str, Any]) -> Json:
    return {"where": {str(key): literal(value) for key, value in filters.items()}}


def _method(name: str) -> Callable[..., Any]:
    def method(self: Expression, *operands: Any) -> Expression:
        return self._call(name, *operands)

    return method


def _reflected(name: str) -> Callable[..., Any]:
    def method(self: Expression, other: Any) -> Expression:
        return self._with({"call": name, "args": [term_of(other), self._term]})

    return method


class Expression:
    """A value for each row."""

    # NumPy would otherwise evaluate the expression in `numpy.float64(2) * series`.
    __array_ufunc__ = None

    def __init__(self, term: Json) -> None:
        self._term = term

    def _with(self: E, term: Json) -> E:
        other = object.__new__(type(self))
        vars(other).update(vars(self), _term=term)
        return other

    def _call(self: E, name: str, *operands: Any) -> E:
        return self._with({"call": name, "args": [self._term, *map(term_of, operands)]})

    def _chain(self: E, name: str, other: Any) -> E:
        """A chain of one operator stays flat, however long it grows."""
        terms = (self._term, term_of(other))
        args = [arg for term in terms for arg in (term["args"] if term.get("call") == name else [term])]
        return self._with({"call": name, "args": args})

    def __and__(self: E, other: Any) -> E:
        return self._chain("and", other)

    def __or__(self: E, other: Any) -> E:
        return self._chain("or", other)

    def __bool__(self) -> bool:
        raise InvalidArgumentError(
            "A mask has no truth value. Combine masks with & | ~, each in parentheses."
        )

    __eq__, __ne__, __gt__, __ge__, __lt__, __le__ = map(_method, ("eq", "ne", "gt", "gte", "lt", "lte"))
    __add__, __sub__, __mul__, __truediv__ = map(_method, ("add", "sub", "mul", "div"))
    __floordiv__, __mod__, __pow__ = map(_method, ("floordiv", "mod", "pow"))
    __radd__, __rsub__, __rmul__, __rtruediv__ = map(_reflected, ("add", "sub", "mul", "div"))
    __rfloordiv__, __rmod__, __rpow__ = map(_reflected, ("floordiv", "mod", "pow"))
    __invert__, __neg__, __abs__ = map(_method, ("not", "neg", "abs"))
    __ceil__, __floor__, __trunc__ = map(_method, ("ceil", "floor", "trunc"))
    add, sub, mul, div, floordiv, mod, pow = (
        __add__,
        __sub__,
        __mul__,
        __truediv__,
        __floordiv__,
        __mod__,
        __pow__,
    )
    abs, ceil, floor, trunc, sqrt, isin = map(_method, ("abs", "ceil", "floor", "trunc", "sqrt", "in"))

    def between(self: E, least: Any, most: Any) -> E:
        return self._call("between", [least, most])

    def isnull(self: E) -> E:
        return self._call("isnull", True)

    def notnull(self: E) -> E:
        return self._call("isnull", False)

    isna, notna = isnull, notnull

    @property
    def dt(self) -> Any:
        """year, month, day, hour, minute, second, millisecond, week, dayofyear and dayofweek."""
        return _Accessor(lambda name: self._call("dayofweek" if name == "weekday" else name.replace("_", "")))

    @property
    def str(self) -> Any:
        """upper, lower, len, concat, split, substr and the other functions on text."""
        return _Accessor(lambda name: lambda *operands: self._call(name, *_spread(name, operands)))


class Q(Expression):
    """Filters that can be combined: ``Q(x__gt=5) | ~Q(name__startswith="a")``."""

    def __init__(self, **filters: Any) -> None:
        super().__init__(where(filters))


class _Accessor:
    def __init__(self, find: Callable[[str], Any]) -> None:
        self._find = find

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return self._find(name)


def _spread(name: str, operands: tuple[Any, ...]) -> Any:
    return (
        operands[0] if name == "concat" and len(operands) == 1 and isinstance(operands[0], list) else operands
    )
