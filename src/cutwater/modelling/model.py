"""`Model`: a multistage stochastic LP written in Python, a node at a time."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from scipy.sparse import csr_array

from cutwater.errors import Finding, InputError
from cutwater.files.wording import listed
from cutwater.modelling.graph import PolicyGraph
from cutwater.modelling.names import hint
from cutwater.modelling.reporter import Contents, ModelReporter
from cutwater.modelling.subproblem import DeclaredState, Subproblem
from cutwater.problem import Node, Problem, State
from cutwater.risk import Expectation, RiskMeasure
from cutwater.settings import Settings, make_settings


class Model:
    """A multistage stochastic LP. Write the subproblem of each of its `nodes`, then train it.

    `stages` is a number of stages in a chain, or a `PolicyGraph`. `risk` weighs the outcomes of every stage,
    the first included. `future_cost_bound` is needed only where training asks for it. A simulation records
    everything that has a name, or only the names in `record`.
    """

    def __init__(
        self,
        stages: int | PolicyGraph,
        *,
        name: str = "model",
        risk: RiskMeasure | None = None,
        future_cost_bound: float | None = None,
        record: Iterable[str] | None = None,
    ) -> None:
        graph = stages if isinstance(stages, PolicyGraph) else PolicyGraph.linear(stages)
        self._name, self._layout = str(name), graph._layout
        self._risk = self._checked_risk("risk", Expectation() if risk is None else risk)
        self._record = None if record is None else {record} if isinstance(record, str) else set(record)
        self._settings = model_settings(
            {"training": {"future_cost_bound": future_cost_bound}}, {}, self._name
        )
        self._nodes = tuple(
            Subproblem(self._name, place, graph._markov_states.get(place.name, 0), self._risk)
            for place in self._layout.places
        )

    @property
    def nodes(self) -> tuple[Subproblem, ...]:
        """The subproblem of each node, in order of stage."""
        return self._nodes

    def problem(self) -> Problem:
        """The model as it now stands, as the plain data that training reads."""
        sense, states = self._sense(), self._states()
        sign = 1.0 if sense == "min" else -1.0
        nodes = []
        matrices: dict[object, csr_array] = {}
        for written, place in zip(self._nodes, self._layout.places, strict=True):
            own = [written._states[name] for name in states]
            columns = np.array([[s.incoming for s in own], [s.outgoing for s in own]], np.int64)
            lp, noise = written._program.compile(columns[0], columns[1], sign)
            # Nodes with one matrix share it, and so the engine's work on it.
            content = (
                lp.matrix.shape,
                *(a.tobytes() for a in (lp.matrix.indptr, lp.matrix.indices, lp.matrix.data)),
            )
            lp = replace(lp, matrix=matrices.setdefault(content, lp.matrix))
            risk = self._checked_risk(f"node {place.name}", written.risk)
            nodes.append(
                Node(str(place.name), lp, noise, place.children, place.discount, risk, stage=place.stage)
            )
        return Problem(
            name=self._name,
            nodes=tuple(nodes),
            root=self._layout.root,
            states=tuple(State(name, state.unit) for name, state in states.items()),
            initial_state=np.array([state.initial for state in states.values()], np.float64),
            settings=self._settings,
            root_risk=self._risk,
            sense=sense,
            reporter=self._reporter(sign),
            warnings=(*self._layout.warnings, *self._forgotten_constraint()),
        )

    def __repr__(self) -> str:
        return f"<Model {self._name!r}: {len(self._nodes)} nodes>"

    def _error(self, entry: str, fault: str, remedy: str) -> InputError:
        return InputError(Finding(self._name, entry, fault, remedy))

    def _checked_risk(self, entry: str, risk: Any) -> RiskMeasure:
        if not isinstance(risk, RiskMeasure):
            remedy = "Give one such as cutwater.CVaR(0.1), or an instance of a subclass of RiskMeasure."
            raise self._error(entry, f"{risk!r:.60} is not a risk measure", remedy)
        return risk

    def _sense(self) -> Literal["min", "max"]:
        if empty := [
            str(node.name) for node in self._nodes if not (node._program.column_names or node._sense)
        ]:
            raise self._error(
                f"node {listed(empty)}", "nothing is written there", "Fill each of model.nodes."
            )
        aims = {node._sense: node.name for node in reversed(self._nodes) if node._sense}
        if not aims:
            raise self._error("", "no node has an objective", "Call minimize or maximize in the nodes.")
        if len(aims) > 1:
            fault = f"node {aims['min']} minimises and node {aims['max']} maximises"
            raise self._error("", fault, "Use one sense throughout: a cost is a negative reward.")
        return "max" if "max" in aims else "min"

    def _states(self) -> Mapping[str, DeclaredState]:
        """The states, on which every node must agree."""
        first = self._nodes[0]
        for node in self._nodes[1:]:
            for having, lacking in ((first, node), (node, first)):
                if missing := [name for name in having._states if name not in lacking._states]:
                    fault = f"it lacks the state {listed(missing)} of node {having.name}"
                    raise self._error(f"node {lacking.name}", fault, "Declare every state in every node.")
            for name, state in node._states.items():
                if state[:2] != (known := first._states[name])[:2]:
                    values = [f"{s.initial!r} {s.unit}".strip() for s in (state, known)]
                    fault = f"{name} starts at {values[0]} here, and at {values[1]} in node {first.name}"
                    remedy = (
                        "Give one initial value and unit throughout: they are those before the first stage."
                    )
                    raise self._error(f"node {node.name}", fault, remedy)
        return first._states

    def _forgotten_constraint(self) -> list[str]:
        for program in (node._program for node in self._nodes):
            for body, sense in program.comparisons.items():
                written = f"{program.describe(body)} {sense} 0"
                return [f"In {program.entry}, {written} was never passed to constrain, and has no effect."]
        return []

    def _reporter(self, sign: float) -> ModelReporter:
        known = {name for node in self._nodes for name in node._recorded}
        wanted = known if self._record is None else self._record
        for name in sorted(map(str, wanted - known)):
            remedy = hint(name, sorted(known), "Name a state, a control, a noise or a constraint.")
            raise self._error("record", f"nothing is named {name!r}", remedy)
        contents = []
        for node in self._nodes:
            recorded = [part for name, parts in node._recorded.items() if name in wanted for part in parts]
            contents.append(Contents(recorded, node._program.inputs.snapshot()))
        return ModelReporter(contents, sign)


def as_problem(model: Model | Problem) -> Problem:
    """The problem that a public function was given, in either form."""
    if isinstance(model, Model):
        return model.problem()
    if not isinstance(model, Problem):
        remedy = "Pass a cutwater.Model, or what cutwater.load returns."
        raise InputError(Finding("", "", f"{model!r:.60} is not a model or a problem", remedy))
    return model


def model_settings(data: dict[str, Any], overrides: Mapping[str, Any], file: str) -> Settings:
    """Settings whose cost unit is 1 by default, as a model's costs need not be large sums of money."""
    settings = make_settings(data, overrides, file)
    if settings.modeling.cost_scale_factor is not None:
        return settings
    return settings.model_copy(
        update={"modeling": settings.modeling.model_copy(update={"cost_scale_factor": 1.0})}
    )
