"""Arrays of expressions that are linear in a node's variables, with coefficients that may be random."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NoReturn

import numpy as np
from scipy.sparse import coo_array, issparse

from cutwater.arrays import Floats, Ints
from cutwater.modelling.inputs import evaluate
from cutwater.modelling.program import Program
from cutwater.modelling.terms import NONE, Terms

LINEAR_ONLY = "Cutwater solves linear programs: write it with linear constraints and further variables."

Shape = tuple[int, ...]

# The method for each numpy ufunc that is an operator, with the expression on the left and on the right.
_OPERATORS = {
    "add": ("__add__", "__radd__"),
    "subtract": ("__sub__", "__rsub__"),
    "multiply": ("__mul__", "__rmul__"),
    "divide": ("__truediv__", "__rtruediv__"),
    "matmul": ("__matmul__", "__rmatmul__"),
    "power": ("__pow__", "__rpow__"),
    "less_equal": ("__le__", "__ge__"),
    "greater_equal": ("__ge__", "__le__"),
    "equal": ("__eq__", "__eq__"),
    "less": ("__lt__", "__gt__"),
    "greater": ("__gt__", "__lt__"),
    "not_equal": ("__ne__", "__ne__"),
    "negative": ("__neg__",),
}
_JOINS = ("concatenate", "stack", "hstack", "vstack")
_MOVES = ("roll", "reshape", "ravel", "transpose", "flip", "tile", "repeat", "diagonal")


@dataclass(frozen=True, eq=False)
class Constraint:
    """What comparing expressions gives: `body sense 0`. It takes effect when passed to `constrain`."""

    body: Expression
    sense: Literal["<=", ">=", "=="]

    def __bool__(self) -> NoReturn:
        self.body._program.refuse(
            f"the constraint {self.body._text()} {self.sense} 0 is used as true or false",
            "Write `a <= x <= b` as two constraints. `if`, `min` and `max` cannot test a variable or noise; "
            "for noise, use numpy.minimum and numpy.maximum.",
        )


class Expression:
    """A scalar or array of linear expressions. It combines, indexes and broadcasts as numpy's arrays do."""

    __slots__ = ("_numbers", "_program", "_terms", "shape")
    __pandas_priority__ = 5000  # so that `series * x` comes here

    def __init__(self, program: Program, terms: Terms, shape: Shape) -> None:
        self._program, self._terms, self.shape = program, terms, shape
        self._numbers: Ints | None = None

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def T(self) -> Expression:
        return self._take(self._elements().T)

    def reshape(self, *shape: Any) -> Expression:
        return self._take(self._elements().reshape(*shape))

    def sum(self, axis: int | tuple[int, ...] | None = None) -> Expression:
        """The sum of all the elements, or along an axis."""
        if axis is None:
            return Expression(self._program, self._terms.moved(0), ())
        kept = self._elements().sum(axis, keepdims=True)
        target = np.broadcast_to(np.arange(kept.size).reshape(kept.shape), self.shape).ravel()
        return Expression(
            self._program, self._terms.moved(target[self._terms.element]), kept.squeeze(axis).shape
        )

    def __getitem__(self, key: Any) -> Expression:
        return self._take(np.asarray(self._elements()[key]))

    def __len__(self) -> int:
        return len(self._elements())

    def __iter__(self) -> Iterator[Expression]:
        return map(self.__getitem__, range(len(self)))

    def __add__(self, other: Any) -> Expression:
        left, right = self._aligned(other)
        return Expression(self._program, left._terms.plus(right._terms), left.shape)

    def __mul__(self, other: Any) -> Expression:
        if isinstance(other, float | int) and math.isfinite(other):
            return Expression(self._program, self._terms.scaled(other), self.shape)
        left, right = self._aligned(other)
        return Expression(self._program, _product(self._program, left._terms, right._terms), left.shape)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> Expression:
        return self * -1.0

    def __pos__(self) -> Expression:
        return self

    def __sub__(self, other: Any) -> Expression:
        return self.__add__(-lift(self._program, other))

    def __rsub__(self, other: Any) -> Expression:
        return (-self).__add__(other)

    def __truediv__(self, other: Any) -> Expression:
        return self * apply(self._program, np.divide, 1.0, other, written="{} / {}")

    def __rtruediv__(self, other: Any) -> Expression:
        return lift(self._program, other) / self

    def __pow__(self, other: Any) -> Expression:
        if isinstance(other, float | int) and other == 1:
            return self
        return apply(self._program, np.power, self, other, written="{} ** {}")

    def __rpow__(self, other: Any) -> Expression:
        return lift(self._program, other) ** self

    def __abs__(self) -> Expression:
        return apply(self._program, np.absolute, self, written="abs({})")

    def __matmul__(self, other: Any) -> Expression:
        if issparse(other) or not _holds_expressions(other):
            return self.T._premultiplied(other.T if issparse(other) else _numbers(self._program, other).T).T
        right = lift(self._program, other)
        self._check_product(self.shape, right.shape)
        return (self if len(right.shape) == 1 else self[..., None]).__mul__(right).sum(-len(right.shape))

    def __rmatmul__(self, other: Any) -> Expression:
        if issparse(other) or not _holds_expressions(other):
            return self._premultiplied(other if issparse(other) else _numbers(self._program, other))
        return lift(self._program, other) @ self

    def __le__(self, other: Any) -> Constraint:
        return self._compare(other, "<=", ">=")

    def __ge__(self, other: Any) -> Constraint:
        return self._compare(other, ">=", "<=")

    def __eq__(self, other: Any) -> Constraint:  # type: ignore[override]
        return self._compare(other, "==", "==")

    def __lt__(self, other: Any) -> NoReturn:
        remedy = "Compare with <=, >= or ==. For the least or largest of noise, use numpy.minimum or maximum."
        self._program.refuse(f"{self._text()} is in a strict comparison (<, >, !=, min or max)", remedy)

    __gt__ = __ne__ = __lt__

    def __float__(self) -> NoReturn:
        remedy = "A variable has a value only in a simulation's tables. For a function of noise, use numpy's."
        self._program.refuse(f"{self._text()} is used as a plain number or truth value", remedy)

    __bool__ = __int__ = __round__ = __float__

    def __repr__(self) -> str:
        return f"<Expression {self._text()}{f', of shape {self.shape}' if self.shape else ''}>"

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        # Opaque to numpy and scipy, which then leave `matrix @ x` to this class.
        if dtype not in (None, object):
            self.__float__()
        box = np.empty((), object)
        box[()] = self
        return box

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, **options: Any) -> Any:
        if method != "__call__" or options:
            fault = f"numpy.{ufunc.__name__} cannot work in place or reduce on {self._text()}"
            self._program.refuse(fault, "Write `a = a + x` for `a += x`, and add elements up with `x.sum()`.")
        if ufunc.__name__ not in _OPERATORS:
            return apply(self._program, ufunc, *operands)
        side = 0 if operands[0] is self else 1
        return getattr(self, _OPERATORS[ufunc.__name__][side])(*operands[:side], *operands[side + 1 :])

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Expression:
        name = function.__name__
        if name == "sum":
            return self.sum(*args[1:], **options)
        if name == "dot" and len(args) == 2:
            return lift(self._program, args[0]).__matmul__(args[1])
        if name in _MOVES:
            return self._take(function(self._elements(), *args[1:], **options))
        if name not in _JOINS:
            remedy = f"Use operators, indexing, or numpy's sum, dot, {', '.join(_JOINS + _MOVES)}."
            self._program.refuse(f"numpy.{name} cannot take {self._text()}", remedy)
        return _join(self._program, args[0], lambda parts: function(parts, *args[1:], **options))

    def _text(self) -> str:
        return self._program.describe(self._terms)

    def _has_variables(self) -> bool:
        return bool(((self._terms.column != NONE) & (self._terms.value != 0)).any())

    def _elements(self) -> Ints:
        """The number of each element, in this array's shape."""
        if self._numbers is None:
            self._numbers = np.arange(self.size).reshape(self.shape)
        return self._numbers

    def _take(self, elements: Ints) -> Expression:
        return Expression(self._program, self._terms.take(elements.ravel()), elements.shape)

    def _spread(self, shape: Shape) -> Expression:
        return self if shape == self.shape else self._take(np.broadcast_to(self._elements(), shape))

    def _aligned(self, other: Any) -> tuple[Expression, Expression]:
        other = lift(self._program, other)
        if self.shape == other.shape:
            return self, other
        shape = common_shape(self._program, [self, other])
        return self._spread(shape), other._spread(shape)

    def _compare(self, other: Any, sense: Any, mirrored: Any) -> Constraint:
        # Python turns `5 == x` into `x == 5`. Do the same for noise, so that duals have one sign.
        other = lift(self._program, other)
        made = (
            Constraint(self - other, sense) if self._has_variables() else Constraint(other - self, mirrored)
        )
        self._program.comparisons[made.body._terms] = made.sense
        return made

    def _check_product(self, left: Shape, right: Shape) -> None:
        if not (0 < len(left) <= 2 and 0 < len(right) <= 2 and left[-1] == right[0]):
            fault = f"the shapes {left} and {right} do not fit in a product @ with {self._text()}"
            self._program.refuse(fault, "Use vectors or matrices whose inner sizes agree, or * for a scalar.")

    def _premultiplied(self, matrix: Any) -> Expression:
        """`matrix @ self`, at the cost of the matrix's nonzeros."""
        self._check_product(matrix.shape, self.shape)
        entries = coo_array(matrix.reshape(math.prod(matrix.shape[:-1]), self.shape[0]))
        width = math.prod(self.shape[1:])
        source, target = (
            (index.astype(np.int64)[:, None] * width + np.arange(width)).ravel()
            for index in (entries.col, entries.row)
        )
        picked = self._terms.take(source)
        terms = picked.scaled(entries.data.repeat(width)[picked.element]).moved(target[picked.element])
        return Expression(self._program, terms, matrix.shape[:-1] + self.shape[1:])


def lift(program: Program, value: Any) -> Expression:
    """A number, an array or a list of expressions, as one expression of `program`."""
    if isinstance(value, Expression):
        if value._program is not program:
            fault = f"{value._text()} belongs to {value._program.entry}, and is mixed with this node's terms"
            program.refuse(
                fault, "Declare variables and noise in each node. Only a state passes between nodes."
            )
        return value
    if isinstance(value, np.ndarray) and value.dtype == object:
        return lift(program, value.tolist())
    if _holds_expressions(value):
        return _join(program, value, np.stack)
    numbers = _numbers(program, value)
    return Expression(program, Terms.of(numbers.flatten()), numbers.shape)


def apply(program: Program, function: Callable[..., Any], *operands: Any, written: str = "") -> Expression:
    """An element-wise function of numbers and noise, which is worked out for each outcome."""
    parts = [lift(program, operand) for operand in operands]
    shape = common_shape(program, parts)

    def text(element: int = 0) -> str:
        words = [program.describe(part._spread(shape)._terms, element) for part in parts]
        if not written:
            return f"{function.__name__}({', '.join(words)})"
        return written.format(
            *(f"({word})" if " " in word and "(" not in written else word for word in words)
        )

    if any(part._has_variables() for part in parts):
        program.refuse(f"the term {text()} is not linear", LINEAR_ONLY)
    size, terms = math.prod(shape), [part._spread(shape)._terms for part in parts]
    values = evaluate(function, terms, size, program.inputs.outcomes)
    for _, element in np.argwhere(~np.isfinite(values))[:1]:
        program.refuse(f"{text(element)} is not a finite number", "Correct the data.")
    if all((each.input == NONE).all() for each in terms):
        return Expression(program, Terms.of(values[0]), shape)
    inputs = program.inputs.derive([text()] * size, function, *terms)
    return Expression(program, Terms.of(np.ones(size), input=inputs), shape)


def common_shape(program: Program, parts: Sequence[Expression]) -> Shape:
    try:
        return np.broadcast_shapes(*(part.shape for part in parts))
    except ValueError:
        shapes = " and ".join(f"{part.shape} of {part._text()}" for part in parts)
        program.refuse(f"the shapes {shapes} do not fit", "Arrays combine by numpy's rules of broadcasting.")


def _holds_expressions(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return any(map(_holds_expressions, value))
    return isinstance(value, Expression) or (isinstance(value, np.ndarray) and value.dtype == object)


def _numbers(program: Program, value: Any) -> Floats:
    try:
        if value is None or np.asarray(value).dtype.kind not in "biufO":
            raise TypeError
        return np.asarray(value, dtype=np.float64)
    except (TypeError, ValueError):
        fault = f"{value!r:.60} is not a number, an array of numbers or an expression"
        program.refuse(
            "a constraint is used as an expression" if isinstance(value, Constraint) else fault,
            "Correct it, and check the brackets.",
        )


def _join(program: Program, values: Any, arrange: Callable[[list[Ints]], Ints]) -> Expression:
    """The elements of `values`, in the places where `arrange` puts their numbers."""
    parts = [lift(program, value) for value in values]
    sizes = [part.size for part in parts]
    whole = Expression(program, Terms.joined([part._terms for part in parts], sizes), (sum(sizes),))
    firsts = np.cumsum([0, *sizes])
    return whole._take(
        arrange([part._elements() + first for part, first in zip(parts, firsts, strict=False)])
    )


def _product(program: Program, left: Terms, right: Terms) -> Terms:
    """Each term of an element of `left` times each term of that element of `right`."""
    left, right = left.where(left.value != 0), right.where(right.value != 0)
    right = right.take(left.element)
    element, column, input = left.keys[:, right.element]
    for k in np.flatnonzero((column != NONE) & (right.column != NONE))[:1]:
        term = f"{program.column_names[column[k]]} * {program.column_names[right.column[k]]}"
        program.refuse(f"the term {term} is a product of two variables", LINEAR_ONLY)
    keys = np.array([element, np.maximum(column, right.column), program.inputs.products(input, right.input)])
    return Terms(keys, left.value[right.element] * right.value)
