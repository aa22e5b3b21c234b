"""The extensive form: a copy of a node's LP at each vertex of the scenario tree, all in one LP.

A vertex's costs go, with a weight, to an account: the objective, or, below a risk-averse node, the row that
defines the value of one of that node's outcomes. Vertices are built a node at a time, as arrays.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from cutwater.arrays import Floats, Ints
from cutwater.errors import Finding, InputError, SolveError
from cutwater.modelling.model import Model, as_problem
from cutwater.modelling.whole_lp import OBJECTIVE, WholeLP
from cutwater.problem import Edge, Node, Problem
from cutwater.risk import CVaR, Expectation, RiskMeasure, WorstCase, weigh

_MAX_ROUNDS = 200
_RISK_TOLERANCE = 1e-9


@dataclass(frozen=True)
class ExtensiveSolution:
    """The optimum of a whole tree, in the model's own sense.

    `first_stage` holds the variables' values by name, for each outcome of the first stage.
    """

    objective: float
    first_stage: tuple[dict[str, float], ...]


def extensive_form(model: Model | Problem, *, max_variables: int = 2_000_000) -> ExtensiveSolution:
    """Solves the whole scenario tree of a small acyclic problem as one LP, with HiGHS."""
    problem = as_problem(model)
    order = _parents_first(problem)
    _check_size(problem, order, max_variables)
    tree = _Tree(problem, order)
    for _ in range(_MAX_ROUNDS):
        objective, values = tree.lp.solve()
        if not tree.tighten_risks(values):
            return ExtensiveSolution(problem.sign * objective + 0.0, tree.first_stage(values))
    raise SolveError(f"The extensive form's risk measures did not settle in {_MAX_ROUNDS} rounds.")


def _parents_first(problem: Problem) -> list[int]:
    children = {index: [edge.child for edge in node.children] for index, node in enumerate(problem.nodes)}
    try:
        return list(TopologicalSorter(children).static_order())[::-1]
    except CycleError as error:
        entry = f"node {problem.nodes[error.args[1][0]].name}"
        fault = "lies on a cycle, so the scenario tree has no end"
        raise InputError(Finding(problem.name, entry, fault, "Check a finite version instead.")) from None


def _check_size(problem: Problem, order: list[int], limit: int) -> None:
    paths: dict[int, int] = defaultdict(int)
    for edge in problem.root:
        paths[edge.child] += 1
    variables = 0
    for index in order:
        node = problem.nodes[index]
        vertices = paths[index] * len(node.noise.probabilities)
        variables += vertices * max(len(node.lp.cost), 1)
        if variables > limit:
            fault = f"the scenario tree passes {limit:,} variables at node {node.name}"
            remedy = "Check a version with fewer stages or outcomes, or raise max_variables."
            raise InputError(Finding(problem.name, "extensive form", fault, remedy))
        for edge in node.children:
            paths[edge.child] += vertices


class _Vertices(NamedTuple):
    """Vertices of the tree, one in each row of every array."""

    controlled: Ints  # the columns of the controlled states
    exogenous: Floats
    account: Ints
    weight: Floats


class _OpenRisk(NamedTuple):
    """A measure with no linear form, held from below by the cutting planes found so far."""

    measure: RiskMeasure
    probabilities: Floats
    risk: int  # the column of the measure's value
    outcomes: Ints  # the columns of the outcomes' values


class _Tree:
    def __init__(self, problem: Problem, order: list[int]) -> None:
        self.lp = WholeLP()
        self._problem = problem
        self._arrivals: dict[int, list[_Vertices]] = defaultdict(list)
        self._open_risks: list[_OpenRisk] = []
        self._columns: dict[int, Ints] = {}
        self._one = self.lp.columns(1.0, 1.0)
        self._unit = _money_unit(problem)  # currency in a unit of the columns that hold money

        controlled, exogenous = np.split(problem.initial_state[None, :], [problem.n_controlled], axis=1)
        start = _Vertices(
            self.lp.columns(controlled, controlled), exogenous, np.full(1, OBJECTIVE), np.ones(1)
        )
        self._branch(start, problem.root, problem.root_risk)
        for index in order:
            if arrivals := self._arrivals.pop(index, None):
                self._visit(index, _Vertices(*map(np.concatenate, zip(*arrivals, strict=True))))

    def _visit(self, index: int, arriving: _Vertices) -> None:
        node = self._problem.nodes[index]
        noise = node.noise.openings
        inputs, exogenous = np.tile(noise, (len(arriving.weight) // len(noise), 1)), arriving.exogenous
        if node.transition is not None:
            inputs, exogenous = node.transition.advance(exogenous, inputs)
        columns = self._columns[index] = self._copy_lp(node, arriving, inputs)
        weight = arriving.weight * node.discount
        leaving = _Vertices(columns[:, node.lp.state_out], exogenous, arriving.account, weight)
        if node.children:
            self._branch(leaving, node.children, node.risk)
        elif node.terminal is not None and len(node.terminal.intercepts):
            slopes, lags = np.split(node.terminal.coefficients / self._unit, [len(node.lp.state_out)], axis=1)
            rows = self.lp.rows(node.terminal.intercepts / self._unit + exogenous @ lags.T)
            self.lp.add(rows, self._money(leaving, np.ones(1), -np.inf), 1.0)
            self.lp.add(rows[:, :, None], leaving.controlled[:, None, :], -slopes)

    def _copy_lp(self, node: Node, arriving: _Vertices, inputs: Floats) -> Ints:
        """Adds the node's LP at each vertex, and returns the columns."""
        lp, noise = node.lp, node.noise
        lower, upper = lp.lower + _shift(noise.lower, inputs), lp.upper + _shift(noise.upper, inputs)
        lower[:, lp.state_in], upper[:, lp.state_in] = -np.inf, np.inf
        columns = self.lp.columns(lower, upper)
        links = self.lp.rows(np.zeros(arriving.controlled.shape), 0.0)
        self.lp.add(links, columns[:, lp.state_in], 1.0)
        self.lp.add(links, arriving.controlled, -1.0)

        rhs, matrix = _shift(noise.rhs, inputs), lp.matrix.tocoo()
        rows = self.lp.rows(lp.row_lower + rhs, lp.row_upper + rhs)
        self.lp.add(rows[:, matrix.row], columns[:, matrix.col], matrix.data)
        if (extra := noise.matrix) is not None:
            self.lp.add(rows[:, extra.row], columns[:, extra.column], extra.factor * inputs[:, extra.input])

        self._charge(arriving, columns, lp.cost + _shift(noise.cost, inputs))
        offset = lp.offset if noise.offset is None else lp.offset + inputs @ noise.offset[:, None]
        self._charge(arriving, self._one, offset)
        return columns

    def _charge(self, vertices: _Vertices, columns: Ints, costs: Floats | float) -> None:
        self.lp.add(vertices.account[:, None], columns, vertices.weight[:, None] * costs)

    def _money(self, vertices: _Vertices, shares: Floats, lower: float) -> Ints:
        """New columns of money, one for each vertex and share, charged to the vertex at that share."""
        columns = self.lp.columns(np.full((len(vertices.weight), len(shares)), lower))
        self._charge(vertices, columns, shares * self._unit)
        return columns

    def _branch(self, parents: _Vertices, edges: Sequence[Edge], measure: RiskMeasure) -> None:
        """Sends each of `parents` on to every opening of every child."""
        chances = [edge.probability * self._problem.nodes[edge.child].noise.probabilities for edge in edges]
        probabilities = np.concatenate(chances)
        if type(measure) is Expectation:
            weights = parents.weight[:, None] * probabilities
            accounts = np.broadcast_to(parents.account[:, None], weights.shape)
        else:
            outcomes = self._add_risk(parents, measure, probabilities)
            accounts, weights = (
                self.lp.rows(np.zeros(outcomes.shape), 0.0),
                np.full(outcomes.shape, 1 / self._unit),
            )
            self.lp.add(accounts, outcomes, -1.0)
        first = 0
        for edge, chance in zip(edges, chances, strict=True):
            own = slice(first, first := first + len(chance))
            states = parents.controlled.repeat(len(chance), 0), parents.exogenous.repeat(len(chance), 0)
            self._arrivals[edge.child].append(
                _Vertices(*states, accounts[:, own].ravel(), weights[:, own].ravel())
            )

    def _add_risk(self, parents: _Vertices, measure: RiskMeasure, probabilities: Floats) -> Ints:
        """Charges each parent the risk of its outcomes, and returns the columns of their values."""
        tail = measure.weight if type(measure) is CVaR else 1.0
        outcomes = self._money(parents, (1 - tail) * probabilities, -np.inf)
        level = self._money(parents, np.full(1, tail), -np.inf)
        if type(measure) in (CVaR, WorstCase):
            rows = self.lp.rows(np.broadcast_to(np.where(probabilities > 0, 0.0, -np.inf), outcomes.shape))
            self.lp.add(rows, level, 1.0)
            self.lp.add(rows, outcomes, -1.0)
            if isinstance(
                measure, CVaR
            ):  # Rockafellar and Uryasev: the level, plus the mean excess over alpha
                self.lp.add(rows, self._money(parents, tail / measure.alpha * probabilities, 0.0), 1.0)
            return outcomes
        for column, own in zip(level[:, 0], outcomes, strict=True):
            risk = _OpenRisk(measure, probabilities, column, own)
            self._open_risks.append(risk)
            self._add_plane(risk, *weigh(measure, np.zeros(len(own)), probabilities))
        return outcomes

    def _add_plane(self, risk: _OpenRisk, weights: Floats, penalty: float) -> None:
        row = self.lp.rows(-penalty / self._unit)
        self.lp.add(row, np.append(risk.outcomes, risk.risk), np.append(-weights, 1.0))

    def tighten_risks(self, values: Floats) -> bool:
        """Adds a plane under each measure that `values` understate. False if there is none."""
        added = False
        for risk in self._open_risks:
            costs = values[risk.outcomes] * self._unit
            weights, penalty = weigh(risk.measure, costs, risk.probabilities)
            shortfall = weights @ costs - penalty - values[risk.risk] * self._unit
            if shortfall > _RISK_TOLERANCE * (np.abs(costs).max() + 2 * self._unit):
                self._add_plane(risk, weights, penalty)
                added = True
        return added

    def first_stage(self, values: Floats) -> tuple[dict[str, float], ...]:
        decisions = []
        for edge in self._problem.root:
            node = self._problem.nodes[edge.child]
            # The root's arrivals were the first at each of its children.
            for columns in self._columns[edge.child][: len(node.noise.probabilities)]:
                decisions.append(dict(zip(node.lp.column_names, values[columns].tolist(), strict=True)))
        return tuple(decisions)


def _shift(matrix: csr_array | None, inputs: Floats) -> Floats:
    """`matrix @ u` for each row `u` of `inputs`."""
    return np.zeros((len(inputs), 1)) if matrix is None else np.asarray(matrix @ inputs.T).T


def _money_unit(problem: Problem) -> float:
    """A power of two midway between the least and largest costs, which balances the rows that hold money."""
    costs = np.abs(np.concatenate([node.lp.cost for node in problem.nodes]))
    exponents = np.log2(costs[costs > 0])
    return 2.0 ** round(max(exponents.min() + exponents.max(), 0) / 2) if len(exponents) else 1.0
