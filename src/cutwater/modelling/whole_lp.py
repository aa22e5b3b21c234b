"""One large LP, gathered block by block and solved by HiGHS alone: the engine plays no part in it."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import coo_array

from cutwater.arrays import Floats, Ints
from cutwater.errors import SolveError

OBJECTIVE = -1  # the row number that stands for the objective

_TIGHT = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9}
# Tried in turn: a factor on the objective, and options.
_ATTEMPTS: tuple[tuple[float, dict[str, Any]], ...] = (
    (1.0, _TIGHT),
    (2.0**-10, _TIGHT),
    (1.0, {**_TIGHT, "presolve": "off"}),
    (2.0**-10, {**_TIGHT, "solver": "ipm"}),
    (1.0, {}),
    (2.0**-20, {}),
)
_GAP = 1e-9


class WholeLP:
    """Columns and rows are added as arrays of any shape, and are known by arrays of that shape."""

    def __init__(self) -> None:
        self._columns: list[Floats] = []
        self._rows: list[Floats] = [np.zeros((2, 0))]
        self._entries: list[tuple[Ints, Ints, Floats]] = []
        self._n_columns = self._n_rows = 0

    def columns(self, lower: ArrayLike, upper: ArrayLike = np.inf) -> Ints:
        bounds = np.array(np.broadcast_arrays(lower, upper), dtype=np.float64)
        self._columns.append(bounds.reshape(2, -1))
        self._n_columns += bounds[0].size
        return np.arange(self._n_columns - bounds[0].size, self._n_columns).reshape(bounds.shape[1:])

    def rows(self, lower: ArrayLike, upper: ArrayLike = np.inf) -> Ints:
        bounds = np.array(np.broadcast_arrays(lower, upper), dtype=np.float64)
        self._rows.append(bounds.reshape(2, -1))
        self._n_rows += bounds[0].size
        return np.arange(self._n_rows - bounds[0].size, self._n_rows).reshape(bounds.shape[1:])

    def add(self, rows: ArrayLike, columns: ArrayLike, values: ArrayLike) -> None:
        """Adds to entries of the matrix or the objective. The arguments broadcast."""
        row, column, value = (part.ravel() for part in np.broadcast_arrays(rows, columns, values))
        used = value != 0
        self._entries.append((row[used], column[used], value[used].astype(np.float64)))

    def solve(self) -> tuple[float, Floats]:
        """The least objective, and the columns' values there."""
        import highspy

        lp, cost = self._highs_lp()
        statuses = []
        for factor, options in _ATTEMPTS:
            highs: Any = highspy.Highs()  # type: ignore[no-untyped-call]
            for name, value in {"output_flag": False, "small_matrix_value": 1e-12, **options}.items():
                highs.setOptionValue(name, value)
            lp.col_cost_ = cost * factor
            highs.passModel(lp)
            highs.run()
            status = highs.modelStatusToString(highs.getModelStatus()).lower()
            if status == "optimal" and highs.getInfo().primal_dual_objective_error <= _GAP:
                values = np.array(highs.getSolution().col_value) + 0.0
                return float(np.sum(cost * values)), values
            if status in ("infeasible", "unbounded") and status in statuses:
                raise SolveError(f"The extensive form is {status}. Check the model's bounds and constraints.")
            statuses.append("inexact" if status == "optimal" else status)
        raise SolveError(
            f"HiGHS did not solve the extensive form ({', '.join(statuses)}). Rescale the model."
        )

    def _highs_lp(self) -> tuple[Any, Floats]:
        import highspy

        rows, columns, values = (np.concatenate(part) for part in zip(*self._entries, strict=True))
        priced = rows == OBJECTIVE
        cost = np.bincount(columns[priced], values[priced], self._n_columns).astype(np.float64)
        shape = (self._n_rows, self._n_columns)
        matrix = coo_array((values[~priced], (rows[~priced], columns[~priced])), shape).tocsc()
        lp = highspy.HighsLp()
        lp.num_row_, lp.num_col_ = shape
        lp.col_lower_, lp.col_upper_ = np.hstack(self._columns)
        lp.row_lower_, lp.row_upper_ = np.hstack(self._rows)
        lp.a_matrix_.start_, lp.a_matrix_.index_ = matrix.indptr, matrix.indices
        lp.a_matrix_.value_ = matrix.data
        return lp, cost
