"""What a user writes in one node of a `Model`."""

import math
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, NoReturn, overload

import numpy as np
from numpy.typing import ArrayLike

from cutwater.arrays import Floats, Ints
from cutwater.modelling.expression import Constraint, Expression, Shape, common_shape, lift
from cutwater.modelling.layout import ROUNDING, Place
from cutwater.modelling.program import Program
from cutwater.modelling.reporter import ENGINE_COLUMNS, Recorded
from cutwater.modelling.terms import NONE, Terms
from cutwater.risk import RiskMeasure

_MAX_OUTCOMES = 1_000_000
_INTEGER_OPTIONS = {"integer", "binary", "boolean", "integrality", "vtype", "type", "cat", "domain"}


@dataclass(frozen=True, eq=False)
class StateVariable:
    """A state's value as it enters a node, and as it leaves."""

    incoming: Expression
    outgoing: Expression

    def _ambiguous(self, *other: Any) -> NoReturn:
        fault = f"the state with {self.outgoing._text()} is used as a whole"
        self.outgoing._program.refuse(fault, "Use its .incoming or its .outgoing value.")

    __add__ = __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = __truediv__ = __neg__ = _ambiguous
    __matmul__ = __rmatmul__ = __le__ = __ge__ = __eq__ = __getitem__ = __array__ = _ambiguous


class DeclaredState(NamedTuple):
    initial: float
    unit: str
    incoming: int  # columns
    outgoing: int


class Subproblem:
    """One node of a `Model`. Its noise is revealed first, and then its decisions are taken.

    `name` is the node's name in the graph, `stage` counts from 0, and `markov_state` is 0 outside a Markov
    graph. `risk` is how the node weighs what comes after it, and may be set.
    """

    __slots__ = (
        "_names",
        "_program",
        "_recorded",
        "_sense",
        "_states",
        "markov_state",
        "name",
        "risk",
        "stage",
    )

    def __init__(self, model: str, place: Place, markov_state: int, risk: RiskMeasure) -> None:
        self.name: Hashable = place.name
        self.stage, self.markov_state, self.risk = place.stage, markov_state, risk
        self._program = Program(model, f"node {place.name}")
        self._names = set(ENGINE_COLUMNS)
        self._states: dict[str, DeclaredState] = {}
        self._recorded: dict[str, list[Recorded]] = {}
        self._sense: str | None = None

    def state(
        self,
        name: str,
        *,
        initial: ArrayLike,
        lower: Any = None,
        upper: Any = None,
        shape: int | Shape | None = None,
        unit: str = "",
        **unsupported: NoReturn,
    ) -> StateVariable:
        """A quantity that passes from node to node, starting at `initial`. The bounds are on what leaves."""
        self._refuse_options(name, unsupported)
        shape, (start, low, high) = self._shaped(name, shape, initial, *_open(lower, upper))
        if (start._terms.input != NONE).any() or not np.isfinite(start._terms.value).all():
            self._program.refuse(f"the initial value of {name} is not a finite number", "Give one.")
        labels = self._claim(name, shape)
        free = [Terms.of(np.full(len(labels), side)) for side in (-np.inf, np.inf)]
        incoming, arrive = self._variables(f"{name}_in", shape, *free)
        outgoing, leave = self._variables(f"{name}_out", shape, low._terms, high._terms)
        values = start._terms.values(len(labels), np.zeros((1, 0)))[0].tolist()
        for label, value, first, last in zip(labels, values, arrive.tolist(), leave.tolist(), strict=True):
            self._states[label] = DeclaredState(value, unit, first, last)
        (entering,), (leaving,) = self._recorded.pop(f"{name}_in"), self._recorded.pop(f"{name}_out")
        self._recorded[name] = [entering, leaving, entering._replace(source="reduced_costs")]
        return StateVariable(incoming, outgoing)

    def control(
        self,
        name: str,
        *,
        lower: Any = None,
        upper: Any = None,
        shape: int | Shape | None = None,
        **unsupported: NoReturn,
    ) -> Expression:
        """A decision of this node, free unless bounded. Without a `shape`, it has that of its bounds."""
        self._refuse_options(name, unsupported)
        shape, (low, high) = self._shaped(name, shape, *_open(lower, upper))
        return self._variables(name, shape, low._terms, high._terms)[0]

    @overload
    def noise(self, name: str, outcomes: ArrayLike, probabilities: ArrayLike | None = None) -> Expression: ...

    @overload
    def noise(
        self, name: list[str] | tuple[str, ...], outcomes: ArrayLike, probabilities: ArrayLike | None = None
    ) -> tuple[Expression, ...]: ...

    def noise(self, name: Any, outcomes: Any, probabilities: Any = None) -> Any:
        """A random number or array, which takes one of `outcomes`: all equally likely, by default.

        Each call is independent of the others. For quantities that move together, give several names and a
        row of values for each outcome.
        """
        joint = isinstance(name, list | tuple)
        values = self._data(f"the outcomes of {name}", outcomes)
        if joint and values.shape[1:2] != (len(name),):
            fault = f"the outcomes of {name} have the shape {values.shape}"
            self._program.refuse(fault, f"Give a row of {len(name)} values for each outcome.")
        chances = self._probabilities(name, probabilities, len(values))
        parts = zip(name, values.swapaxes(0, 1), strict=True) if joint else [(name, values)]
        named = [(own, self._claim(own, part.shape[1:]), part) for own, part in parts]
        ways = np.flatnonzero(chances)[self._program.inputs.branch(chances[chances > 0])]
        made = []
        for own, labels, part in named:
            inputs = self._program.inputs.add(labels, part.reshape(len(part), -1)[ways])
            self._recorded[own] = [Recorded("inputs", labels, inputs)]
            made.append(
                Expression(self._program, Terms.of(np.ones(len(labels)), input=inputs), part.shape[1:])
            )
        return tuple(made) if joint else made[0]

    def constrain(self, constraint: Constraint | Iterable[Constraint], name: str | None = None) -> None:
        """Adds a comparison of expressions, or a list of them. With a `name`, its duals are recorded."""
        single = not isinstance(constraint, Iterable) or isinstance(constraint, str | Expression)
        parts: list[Any] = [constraint] if single else list(constraint)  # type: ignore[arg-type]
        if not isinstance(name, str | None):
            self._program.refuse(
                "constrain was given more than a constraint and a name", "Pass several as a list."
            )
        for part in parts:
            if not isinstance(part, Constraint):
                remedy = "Compare an expression of this node's variables with <=, >= or ==."
                self._program.refuse(f"constrain was given {part!r:.80}, which is not a constraint", remedy)
        bodies = [self._finite(part.body, name or "a constraint", open_ended=True) for part in parts]
        sizes = [body.size for body in bodies]
        first = len(self._program.row_names)
        if name is None:
            labels = [f"constraint{first + k}" for k in range(sum(sizes))]
        else:
            labels = self._claim(name, bodies[0].shape if single else (sum(sizes),))
        lower = np.repeat([-np.inf if part.sense == "<=" else 0.0 for part in parts], sizes)
        upper = np.repeat([np.inf if part.sense == ">=" else 0.0 for part in parts], sizes)
        terms = bodies[0]._terms if single else Terms.joined([body._terms for body in bodies], sizes)
        rows = self._program.add_rows(labels, terms, lower, upper)
        for body in bodies:
            self._program.comparisons.pop(body._terms, None)
        if name is not None:
            self._recorded[name] = [Recorded("row_duals", labels, rows)]

    def minimize(self, cost: Any) -> None:
        """Sets this node's cost. A node with no objective costs nothing."""
        self._aim("min", cost)

    def maximize(self, reward: Any) -> None:
        """Sets this node's reward. All the nodes of a model minimise, or all maximise."""
        self._aim("max", reward)

    def __repr__(self) -> str:
        sizes = f"{len(self._program.column_names)} variables, {len(self._program.row_names)} constraints"
        return f"<Subproblem {self.name!r}: {sizes}, {len(self._program.inputs.probabilities)} outcomes>"

    def _aim(self, sense: str, value: Any) -> None:
        objective = self._finite(value, "the objective", open_ended=False)
        if self._sense is not None:
            self._program.refuse("it has an objective already", "Add the terms up, and set it once.")
        if objective.size != 1:
            self._program.refuse(f"the objective has the shape {objective.shape}", "Add it up with .sum().")
        self._sense, self._program.objective = sense, objective._terms

    def _variables(self, name: str, shape: Shape, lower: Terms, upper: Terms) -> tuple[Expression, Ints]:
        labels = self._claim(name, shape)
        columns = self._program.add_columns(labels)
        self._program.add_bounds(len(labels), lower, upper)
        self._recorded[name] = [Recorded("primal", labels, columns)]
        return Expression(self._program, Terms.of(np.ones(len(labels)), columns), shape), columns

    def _claim(self, name: str, shape: Shape) -> list[str]:
        """The names of an array's elements, which nothing else in the node may bear."""
        if not (isinstance(name, str) and name):
            self._program.refuse(f"{name!r:.60} is given as a name", "Give a name in quotes.")
        labels = [name + "["] if shape else [name]
        for axis, length in enumerate(shape, 1):
            ends = [f"{index}{']' if axis == len(shape) else ','}" for index in range(length)]
            labels = [label + end for label in labels for end in ends]
        if taken := self._names.intersection([name, *labels]):
            remedy = "Choose another, or declare an array with shape=. A state x takes x_in and x_out too."
            self._program.refuse(f"the name {min(taken)} is taken", remedy)
        self._names.update([name], labels)
        return labels

    def _shaped(self, name: str, shape: Any, *data: Any) -> tuple[Shape, list[Expression]]:
        """A variable's shape, and its bounds or initial value spread over it."""
        parts = [self._finite(value, f"the declaration of {name}", open_ended=True) for value in data]
        if any(part._has_variables() for part in parts):
            self._program.refuse(f"a bound or initial value of {name} holds a variable", "Use constrain.")
        try:
            shape = common_shape(self._program, parts) if shape is None else np.empty(shape, np.bool_).shape
            return shape, [part._spread(shape) for part in parts]
        except (TypeError, ValueError):
            fault = f"the shape {shape!r} of {name} does not fit its bounds or initial value"
            self._program.refuse(fault, "Give whole numbers, and data that broadcast to them.")

    def _finite(self, value: Any, what: str, open_ended: bool) -> Expression:
        """`value`, with no NaN. If `open_ended`, its constant may be infinite."""
        expression = lift(self._program, value)
        terms = expression._terms
        if not np.isfinite(terms.value).all():
            allowed = open_ended & (terms.column == NONE) & (terms.input == NONE) & np.isinf(terms.value)
            for k in np.flatnonzero(~np.isfinite(terms.value) & ~allowed)[:1]:
                text = self._program.describe(terms, terms.element[k])
                self._program.refuse(f"{what} holds {terms.value[k]}, in {text}", "Give finite numbers.")
        return expression

    def _data(self, what: str, given: Any) -> Floats:
        try:
            values = np.array(given, dtype=np.float64)
        except (TypeError, ValueError):
            values = np.empty(0)
        if values.ndim == 0 or len(values) == 0 or not np.isfinite(values).all():
            remedy = "Give a list of finite numbers, or of equal arrays of them: one for each outcome."
            self._program.refuse(f"{what} are {given!r:.60}", remedy)
        return values

    def _probabilities(self, name: Any, given: Any, count: int) -> Floats:
        if (total := count * len(self._program.inputs.probabilities)) > _MAX_OUTCOMES:
            fault = f"with {name}, its independent noises combine in {total:,} outcomes"
            self._program.refuse(fault, "Sample them jointly, and pass the sample to one call of noise.")
        if given is None:
            return np.full(count, 1 / count)
        chances = self._data(f"the probabilities of {name}", given)
        if chances.shape != (count,) or (chances < 0).any() or abs(chances.sum() - 1) > ROUNDING:
            fault = f"the probabilities of {name} are {given!r:.60}, which sum to {chances.sum():.9g}"
            self._program.refuse(fault, f"Give {count} that are not negative and sum to 1.")
        return chances / math.fsum(chances)

    def _refuse_options(self, name: str, options: Iterable[str]) -> None:
        for option in options:
            if option in _INTEGER_OPTIONS:
                remedy = "Cutwater solves linear programs, whose variables are continuous."
                self._program.refuse(f"{name} is declared with {option}=", remedy)
            remedy = "Use lower, upper and shape; a state also has initial and unit."
            self._program.refuse(f"{name} has the unknown option {option}=", remedy)


def _open(lower: Any, upper: Any) -> Sequence[Any]:
    return -np.inf if lower is None else lower, np.inf if upper is None else upper
