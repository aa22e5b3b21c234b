"""Generic constraints with their names looked up: terms by position, and bounds by stage and block."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

import numpy as np

from cutwater.arrays import Flags, Floats
from cutwater.files.wording import listed, nearest
from cutwater.hydro.case import tables
from cutwater.hydro.case.expressions import MAX_TERMS, ExpressionError, Sum, parse_relation, references
from cutwater.hydro.case.folder import CONSTRAINTS, PARAMETERS, CaseFolder
from cutwater.hydro.case.model import Case, ids_of
from cutwater.hydro.case.overrides import Overrides, locate, place_rows, within_study
from cutwater.hydro.case.parameters import parameter_values
from cutwater.hydro.case.productivity import Productivity
from cutwater.hydro.case.read import unique
from cutwater.hydro.case.schemas.generic import Constraint
from cutwater.hydro.case.variables import FILES, VARIABLES, VOID, Catalogue, Variable


class Term(NamedTuple):
    variable: Variable | None  # `None` is the constant 1
    factor: float
    parameter: str | None


@dataclass(frozen=True, eq=False)
class Generic:
    id: int
    penalty: float | None  # `None` if it is hard
    terms: tuple[Term, ...]
    operator: str | None
    bound: tuple[Term, ...]  # the constants right of the operator
    by_block: bool  # it has a row for each block, and not one for the stage


@dataclass(frozen=True, eq=False)
class GenericConstraints:
    constraints: tuple[Generic, ...]
    bounds: Overrides
    parameters: Mapping[str, Floats]  # those in use: stages x blocks, or stages x 1

    @cached_property
    def entities(self) -> Mapping[str, set[int]]:
        """For the name of each variable in use, the positions of the entities that it is used for."""
        used = defaultdict(set)
        for variable in (term.variable for generic in self.constraints for term in generic.terms):
            if variable is not None:
                used[variable.name].add(variable.entity)
        return used


def read_constraints(files: CaseFolder, case: Case, productivity: Productivity) -> GenericConstraints:
    declared = sorted(case.constraints.constraints, key=lambda constraint: constraint.id)
    unique(files, CONSTRAINTS, "id", (constraint.id for constraint in declared))
    rows = within_study(files, case, files.table(tables.CONSTRAINT_BOUNDS))
    bounds = place_rows(files, case, *locate(files, rows, declared, CONSTRAINTS), len(declared))
    if not (declared or case.constraints.expressions) or not files.readable(PARAMETERS, *FILES.values()):
        return GenericConstraints((), bounds, {})
    reader = _Reader(files, case, productivity)
    constraints = []
    for at, constraint in enumerate(declared):
        if (generic := reader.constraint(constraint)) is not None:
            _check_rows(files, generic, bounds, bounds.entity == at)
            _check_stages(files, case, generic, bounds, bounds.entity == at, reader.values)
            constraints.append(generic)
    idle = [constraint.id for at, constraint in enumerate(declared) if at not in bounds.entity]
    if idle and not files.faulty(tables.CONSTRAINT_BOUNDS.name):
        files.warn(CONSTRAINTS, f"constraint {listed(idle)} has no effect: it has no row in {rows.file}.")
    return GenericConstraints(tuple(constraints), bounds, reader.values)


class _Reader:
    def __init__(self, files: CaseFolder, case: Case, productivity: Productivity) -> None:
        self._files, self._case, self._productivity = files, case, productivity
        self._catalogue = Catalogue(case)
        self._parameters = {parameter.name: parameter for parameter in case.parameters}
        self._named: dict[str, Sum] = {}
        self.values: dict[str, Floats] = {}
        self._read_named()

    def constraint(self, constraint: Constraint) -> Generic | None:
        entry = f"constraint {constraint.id} ({constraint.name})"
        try:
            parsed, operator = parse_relation(constraint.expression, self._named)
            terms = self._terms(parsed)
        except ExpressionError as error:
            self._files.report(CONSTRAINTS, entry, error.fault, error.remedy)
            return None
        variables = [term.variable for term in terms if term.variable]
        if void := sorted({variable.name for variable in variables if self._is_void(variable)}):
            self._files.warn(CONSTRAINTS, f"{listed(void)} counts as 0 in {entry}, as in Cobre.")
        by_block = any(VARIABLES[variable.name].block == "row" for variable in variables)
        by_block |= any(term.parameter and self.values[term.parameter].shape[1] > 1 for term in terms)
        left = [t for t in terms if (not self._is_void(t.variable) if t.variable else not operator)]
        right = [t._replace(factor=-t.factor) for t in terms if operator and not t.variable]
        penalty = constraint.slack.penalty if constraint.slack.enabled else None
        return Generic(constraint.id, penalty, tuple(left), operator, tuple(right), by_block)

    def _is_void(self, variable: Variable) -> bool:
        if variable.name.startswith("contract_"):
            return variable.name != f"contract_{self._case.contracts[variable.entity].type}"
        return variable.name in VOID

    def _terms(self, parsed: Sum) -> list[Term]:
        terms = []
        for (call, name), factor in parsed.items():
            variable, sign = self._catalogue.resolve(call) if call else (None, 1.0)
            if name is not None and name not in self.values:
                if name not in self._parameters:
                    close = nearest(name, [*self._parameters, *self._named])
                    remedy = f'Did you mean "@{close}"?' if close else f"Declare it in {PARAMETERS}."
                    raise ExpressionError(f"@{name[:60]} is not a parameter or a named expression", remedy)
                self.values[name] = parameter_values(self._parameters[name], self._case, self._productivity)
            terms.append(Term(variable, sign * factor, name))
        return terms

    def _read_named(self) -> None:
        declared, files = self._case.constraints.expressions, self._files
        unique(
            files, CONSTRAINTS, "name", [*(item.name for item in declared), *self._parameters], "expressions"
        )
        texts = {item.name: item.expression for item in declared}
        self._named = {name: {} for name in texts}  # one at fault stays empty, and is reported once
        needs = {
            name: [other for other in references(text) if other in texts] for name, text in texts.items()
        }
        try:
            order = list(TopologicalSorter(needs).static_order())
        except CycleError as error:
            fault = f"are defined in a loop: {listed(reversed(error.args[1]))}"
            files.report(CONSTRAINTS, "expressions", fault, "Write one of them out in full.")
            return
        size = 0
        for name in order:
            try:
                parsed, operator = parse_relation(texts[name], self._named)
                if operator:
                    raise ExpressionError("has a comparison", "Move it to the constraint.")
                self._terms(parsed)
                if (size := size + len(parsed)) > MAX_TERMS:
                    raise ExpressionError(f"passes the limit of {MAX_TERMS:,} terms in all", "Use fewer.")
                self._named[name] = parsed
            except ExpressionError as error:
                files.report(CONSTRAINTS, f"expression {name}", error.fault, error.remedy)


def _check_rows(files: CaseFolder, generic: Generic, bounds: Overrides, own: Flags) -> None:
    rows = bounds.rows
    if generic.operator is None:
        empty = own & ~rows.given("bound_lower") & ~rows.given("bound_upper")
        files.reject(rows, empty, "has no bound", "Give one, or compare with <=, >= or == in the expression.")
    if not any(term.parameter for term in generic.bound):
        lower, upper = limits(generic.operator, rows["bound_lower"], rows["bound_upper"], _total(generic))
        files.reject(
            rows, own & (lower > upper), "has its lower bound above its upper", "Swap or correct them."
        )


def _total(generic: Generic) -> float:
    return sum(term.factor for term in generic.bound)


def limits(
    operator: str | None, lower: Floats, upper: Floats, inline: Floats | float
) -> tuple[Floats, Floats]:
    """The bounds of a row: those of the table, which are NaN if absent, plus that of the expression."""
    if operator in (">=", "=="):
        lower = np.nan_to_num(lower) + inline
    if operator in ("<=", "=="):
        upper = np.nan_to_num(upper) + inline
    return np.where(np.isnan(lower), -np.inf, lower), np.where(np.isnan(upper), np.inf, upper)


def _check_stages(
    files: CaseFolder,
    case: Case,
    generic: Generic,
    bounds: Overrides,
    own: Flags,
    values: Mapping[str, Floats],
) -> None:
    """Every block and parameter that a constraint names exists wherever the constraint holds."""
    stage, block, entry = bounds.stage[own], bounds.block[own], f"constraint {generic.id}"
    ids, n_blocks = ids_of(case.stages)[stage], np.array([len(case.stages[at].blocks) for at in stage])
    chained = np.array([case.stages[at].block_mode == "chronological" for at in stage], bool)

    def report(file: str, wrong: Flags, fault: str, remedy: str) -> None:
        if wrong.any():
            files.report(file, entry, f"{fault} at stage {listed(sorted(set(ids[wrong].tolist())))}", remedy)

    for name, named_block in sorted(
        {(t.variable.name, t.variable.block) for t in generic.terms if t.variable}
    ):
        report(CONSTRAINTS, named_block >= n_blocks, f"{name} names no block {named_block}", "Count from 0.")
        inner = named_block > 0 if name.endswith("_initial") else name.endswith("_final") and named_block >= 0
        inside = ~chained & inner & (named_block < n_blocks - name.endswith("_final"))
        remedy = "Name no block, or make the stage chronological."
        report(CONSTRAINTS, inside, f"{name} names a storage between parallel blocks", remedy)
        if name == "hydro_evaporation" and named_block < 0:
            report(CONSTRAINTS, chained & (n_blocks > 1), f"{name} differs by block", "Name the block.")
    for name in sorted({term.parameter for term in (*generic.terms, *generic.bound) if term.parameter}):
        missing = np.isnan(values[name][stage])
        if missing.shape[1] > 1:
            blocks = np.arange(missing.shape[1])
            missing &= np.where(block[:, None] < 0, blocks < n_blocks[:, None], blocks == block[:, None])
        report(PARAMETERS, np.asarray(missing.any(axis=1)), f"@{name} has no value", "Give it one.")
