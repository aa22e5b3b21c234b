"""The LP of one node while it is written, and its translation into a `StageLP` and a `Noise`.

The model builder and the StochOptFormat reader both write here.
"""

from collections.abc import Sequence
from typing import NamedTuple, NoReturn

import numpy as np
from scipy.sparse import csr_array

from cutwater.arrays import Flags, Floats, Ints
from cutwater.errors import Finding, InputError
from cutwater.modelling.inputs import Inputs
from cutwater.modelling.terms import NONE, Terms
from cutwater.problem import MatrixNoise, Noise, StageLP


class _Rows(NamedTuple):
    terms: Terms
    lower: Floats
    upper: Floats


class Program:
    """Columns, rows and random inputs. `file` and `entry` say where they are written, for messages."""

    def __init__(self, file: str, entry: str) -> None:
        self.file, self.entry = file, entry
        self.column_names: list[str] = []
        self.row_names: list[str] = []
        self.inputs = Inputs()
        self.objective = Terms.of(np.zeros(0))
        self._lower: list[Terms] = []
        self._upper: list[Terms] = []
        self._widths: list[int] = []
        self._rows: list[_Rows] = []
        self.comparisons: dict[Terms, str] = {}  # the sense of each that is not yet a row

    def refuse(self, fault: str, remedy: str) -> NoReturn:
        raise InputError(Finding(self.file, self.entry, fault, remedy))

    def add_columns(self, names: Sequence[str]) -> Ints:
        return _append(self.column_names, names)

    def add_bounds(self, count: int, lower: Terms, upper: Terms) -> None:
        """Bounds the next `count` columns that have no bounds yet."""
        self._lower.append(lower)
        self._upper.append(upper)
        self._widths.append(count)

    def add_rows(self, names: Sequence[str], terms: Terms, lower: Floats, upper: Floats) -> Ints:
        self._rows.append(_Rows(terms, lower, upper))
        return _append(self.row_names, names)

    def describe(self, terms: Terms, element: int = 0) -> str:
        """One element as the user might write it, cut short."""
        own = terms.where(terms.element == element).merged()
        words = []
        for k in np.argsort(own.column == NONE, kind="stable")[:6]:
            column, input, value = own.column[k], own.input[k], own.value[k]
            names = [self.inputs.names[input]] if input != NONE else []
            names += [self.column_names[column]] if column != NONE else []
            factors = names if names and abs(value) == 1 else [f"{abs(value):g}", *names]
            words.append(f"{'-' if value < 0 else '+'} {' * '.join(factors)}")
        return " ".join(words + ["+ ..."] * (len(own.value) > 6)).removeprefix("+ ") or "0"

    def compile(self, state_in: Ints, state_out: Ints, sign: float) -> tuple[StageLP, Noise]:
        """The LP that minimises `sign` times the objective, and its noise with every outcome."""
        n_rows, n_columns, n_inputs = len(self.row_names), len(self.column_names), len(self.inputs.names)
        body = Terms.joined(
            [rows.terms for rows in self._rows], [len(rows.lower) for rows in self._rows]
        ).merged()
        loose = body.where(body.column == NONE).scaled(-1.0)
        shift, rhs = _split(loose, loose.element, n_rows, n_inputs)
        fixed = body.where((body.column != NONE) & (body.input == NONE))
        random = body.where((body.column != NONE) & (body.input != NONE))

        objective = self.objective.merged().scaled(sign)
        priced, constant = (
            objective.where(objective.column != NONE),
            objective.where(objective.column == NONE),
        )
        cost, random_cost = _split(priced, priced.column, n_columns, n_inputs)
        offset, random_offset = _split(constant, constant.element, 1, n_inputs)
        floors, caps = (Terms.joined(side, self._widths) for side in (self._lower, self._upper))
        lower, random_lower = _split(floors, floors.element, n_columns, n_inputs)
        upper, random_upper = _split(caps, caps.element, n_columns, n_inputs)
        lp = StageLP(
            cost=cost,
            lower=lower,
            upper=upper,
            matrix=csr_array((fixed.value, (fixed.element, fixed.column)), (n_rows, n_columns)),
            row_lower=_shifted([rows.lower for rows in self._rows], shift),
            row_upper=_shifted([rows.upper for rows in self._rows], shift),
            state_in=state_in,
            state_out=state_out,
            column_names=tuple(self.column_names),
            row_names=tuple(self.row_names),
            offset=float(offset[0]),
        )
        entries = MatrixNoise(random.element.copy(), random.column.copy(), random.input.copy(), random.value)
        noise = Noise(
            openings=self.inputs.outcomes,
            probabilities=self.inputs.probabilities,
            rhs=rhs,
            lower=random_lower,
            upper=random_upper,
            cost=random_cost,
            offset=None if random_offset is None else random_offset.toarray()[0],
            matrix=entries if len(random.value) else None,
        )
        self._check_bounds(
            lp,
            floors.values(n_columns, noise.openings) if random_lower is not None else lower,
            caps.values(n_columns, noise.openings) if random_upper is not None else upper,
        )
        self._check_constant_rows(
            lp, noise, np.bincount(body.element[body.column != NONE], minlength=n_rows) == 0
        )
        return lp, noise

    def _check_bounds(self, lp: StageLP, lower: Floats, upper: Floats) -> None:
        for kind, names, low, high in (
            ("variable", lp.column_names, lower, upper),
            ("constraint", lp.row_names, lp.row_lower, lp.row_upper),
        ):
            low, high = np.broadcast_arrays(low, high)
            for place in np.argwhere((low > high) | (low == np.inf) | (high == -np.inf))[:1]:
                limits = f"{low[tuple(place)]:g} and {high[tuple(place)]:g}"
                self.refuse(
                    f"the {kind} {names[int(place[-1])]} must lie between {limits}",
                    "No value does: correct it.",
                )

    def _check_constant_rows(self, lp: StageLP, noise: Noise, constant: Flags) -> None:
        """A row with no variable holds or fails by the data alone."""
        for row in np.flatnonzero(constant).tolist():
            value = np.zeros(1) if noise.rhs is None else -(noise.rhs[[row]] @ noise.openings.T)[0]
            slack = 1e-9 * (1 + np.abs(value))
            if ((value < lp.row_lower[row] - slack) | (value > lp.row_upper[row] + slack)).any():
                fault = f"the constraint {lp.row_names[row]} holds no decision, and the data break it"
                self.refuse(fault, "Correct the constraint or the data.")


def _append(names: list[str], more: Sequence[str]) -> Ints:
    names.extend(more)
    return np.arange(len(names) - len(more), len(names))


def _split(terms: Terms, place: Ints, size: int, n_inputs: int) -> tuple[Floats, csr_array | None]:
    """The sum at each place of the terms with no input, and the matrix of those with one."""
    random = terms.input != NONE
    fixed = np.bincount(place[~random], terms.value[~random], size).astype(np.float64)
    if not random.any():
        return fixed, None
    return fixed, csr_array((terms.value[random], (place[random], terms.input[random])), (size, n_inputs))


def _shifted(blocks: list[Floats], shift: Floats) -> Floats:
    """Row bounds with the rows' constants moved onto them. An open side stays open."""
    bounds: Floats = np.concatenate([np.empty(0), *blocks])
    return np.add(bounds, shift, out=bounds, where=np.isfinite(bounds))
