# The LP that the dual simplex works on, all scaled: minimise cost @ x with A x + s = rhs, x and s in bounds.
# Variables are the n structurals x, then a logical s for each row. Rows are the stage's, then resident cuts.

from libc.math cimport fabs

from cutwater._kernels.factorise cimport Elimination
from cutwater._kernels.lu cimport Factors, add_at_row
from cutwater._kernels.sparse cimport Compressed, Packed, larger

cdef enum:
    MERIT_PADDING = 64  # zeros after the last variable's merit, for the vector search


cdef enum Status:
    OPTIMAL
    FAILED  # infeasible, unbounded, stalled or inaccurate: HiGHS will say which
    DUAL_INFEASIBLE
    OUT_OF_ROOM


cdef struct CutRows:
    # Dense rows over the few columns that a cut can touch: the outgoing states that can move, and the thetas.
    int count, width, capacity
    const int* column
    const int* position  # by structural: its place among those columns, or -1
    double* value  # count x width


cdef struct Program:
    int n, m, stage_rows
    Compressed columns, rows  # the stage's rows only
    const int* movable_end  # a row's entries in columns that are always fixed come after this
    CutRows cuts
    double* cost
    double* lower
    double* upper
    double* rhs


cdef struct Breakpoint:
    double rate  # at which the dual step drives the reduced cost to zero
    double step  # at which it gets there
    double limit  # at which it would be too far the wrong way
    double capacity  # the share of the leaving variable's excess that the variable's range can absorb
    int variable


cdef struct Simplex:
    Program lp
    Factors factors
    Elimination elimination
    double* value
    double* reduced  # a logical's is minus its row's dual
    char* basic
    double* move  # of a nonbasic variable: +1 at its lower bound, -1 at its upper, 0 if fixed, free or basic
    double* weight  # of a basic variable: an estimate of the squared norm of its row of the inverse
    float* merit  # of a basic variable: its squared infeasibility over its weight
    Compressed nonbasic  # by row, the entries in nonbasic columns that can move
    int* nonbasic_end
    int* free  # nonbasic variables that were found to have no bound
    int n_free
    char* dormant  # by row: left out of the factors, with its logical basic
    int n_dormant
    double* residual  # rhs - A x - s, as last measured
    double* row_size  # the sum of each row's terms in magnitude, likewise
    double* price  # the true reduced costs under the present duals, likewise
    double largest_dual
    # One pivot.
    Packed inverse_row, column, scratch
    double* pivot_row  # by variable; all zero between pivots
    int* touched  # its nonzeros
    Breakpoint* breakpoints
    int n_touched, n_flips
    double* dense_cut
    # The bounds and right-hand side of dual phase 1.
    double* other_lower
    double* other_upper
    double* other_rhs
    long pivots, pivot_limit


cdef inline void add_column(Simplex* s, int j, double factor) noexcept nogil:
    """Adds `factor` times variable j's column to the right-hand side of the next column solve."""
    cdef const Program* lp = &s.lp
    cdef const double* entry
    cdef int k
    if j >= lp.n:
        add_at_row(&s.factors, j - lp.n, factor)
        return
    for k in range(lp.columns.start[j], lp.columns.start[j + 1]):
        add_at_row(&s.factors, lp.columns.index[k], factor * lp.columns.value[k])
    if lp.cuts.position[j] >= 0:
        entry = lp.cuts.value + lp.cuts.position[j]
        for k in range(lp.cuts.count):
            if entry[k * lp.cuts.width] != 0.0:
                add_at_row(&s.factors, lp.stage_rows + k, factor * entry[k * lp.cuts.width])


cdef inline double primal_tolerance() noexcept nogil:
    return 1e-8


cdef inline double dual_tolerance() noexcept nogil:
    return 1e-7


cdef inline void rate_merit(Simplex* s, int j) noexcept nogil:
    """After a basic variable has changed. There is no branch, as none could be predicted."""
    cdef double x = s.value[j]
    cdef double outside = larger(s.lp.lower[j] - x, x - s.lp.upper[j])
    outside = larger(outside - primal_tolerance() - 1e-14 * fabs(x), 0.0)
    s.merit[j] = <float> (outside * outside / s.weight[j])
