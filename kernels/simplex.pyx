"""The bounded dual simplex method, with Devex pricing.

Costs are never changed. Where the ratio test lets a reduced cost slip, or a stall is broken by perturbing
them, only the working reduced costs move. The certificate prices the duals afresh, with the true costs.
"""

from libc.math cimport INFINITY, fabs
from libc.stdint cimport uint32_t

from cutwater._kernels.basis cimport (
    apply_primal_change,
    exchange,
    place_all,
    refactorise,
    refresh_duals,
    refresh_primal,
    wants_refactorising,
)
from cutwater._kernels.factorise cimport allocate_elimination
from cutwater._kernels.lu cimport add_at_variable, allocate_factors, solve_column, solve_row, update
from cutwater._kernels.program cimport (
    DUAL_INFEASIBLE,
    FAILED,
    MERIT_PADDING,
    OPTIMAL,
    OUT_OF_ROOM,
    Breakpoint,
    Program,
    add_column,
    rate_merit,
)
from cutwater._kernels.ratio cimport choose_entering, form_pivot_row, step_duals
from cutwater._kernels.sparse cimport allocate, doubles, first_largest, ints, larger, packed

cdef double PIVOT_AGREEMENT = 1e-7  # between the pivot from its row and from its column
cdef double EXCUSABLE = 5e-7  # an infeasibility that no pivot can mend, and that the certificate accepts
cdef double SMALLEST_WEIGHT = 1e-4
cdef double LARGEST_WEIGHT = 1e12
cdef double PERTURBATION = 1e-6
cdef int WEIGHT_LIFE = 25  # pivots; Devex weights only grow, and soon say more of the past than of the basis
cdef int STALL = 100  # pivots in a row that leave the objective where it was


cdef void allocate_simplex(
    Simplex* s, list owner, int n, int stage_rows, int stage_entries, int cut_width, int cuts, int entries
) except *:
    cdef int m = stage_rows + cuts, variables = n + m
    allocate_factors(&s.factors, owner, m, variables, entries)
    allocate_elimination(&s.elimination, owner, m, variables, entries)
    s.lp.cuts.capacity, s.lp.cuts.value = cuts, doubles(owner, <size_t> cuts * cut_width)
    s.lp.cost, s.lp.rhs, s.other_rhs = doubles(owner, n), doubles(owner, m), doubles(owner, m)
    s.lp.lower, s.lp.upper = doubles(owner, variables), doubles(owner, variables)
    s.other_lower, s.other_upper = doubles(owner, variables), doubles(owner, variables)
    s.value, s.reduced = doubles(owner, variables), doubles(owner, variables)
    s.price = doubles(owner, variables)
    s.move, s.weight = doubles(owner, variables), doubles(owner, variables)
    s.basic = <char*> allocate(owner, variables)
    s.merit = <float*> allocate(owner, (variables + MERIT_PADDING + 1) * sizeof(float))
    s.nonbasic.index, s.nonbasic.value = ints(owner, stage_entries), doubles(owner, stage_entries)
    s.nonbasic_end, s.free = ints(owner, stage_rows), ints(owner, variables)
    s.dormant = <char*> allocate(owner, m)
    s.residual, s.row_size = doubles(owner, m), doubles(owner, m)
    s.inverse_row, s.column, s.scratch = packed(owner, m), packed(owner, m), packed(owner, m + cut_width)
    s.pivot_row, s.touched = doubles(owner, variables), ints(owner, variables + stage_entries)
    s.breakpoints = <Breakpoint*> allocate(owner, variables * sizeof(Breakpoint))
    s.dense_cut = doubles(owner, cut_width)


cdef Status iterate(Simplex* s) noexcept nogil:
    """Pivots from a dual feasible basis until it is primal feasible too."""
    cdef int leaving, entering, stalled = 0
    cdef double excess
    cdef Status status
    while True:
        leaving = first_largest(s.lp.n + s.lp.m, s.merit)
        if leaving < 0:
            return OPTIMAL
        s.pivots += 1
        if s.pivots > s.pivot_limit:
            return FAILED
        if s.pivots % WEIGHT_LIFE == 0:
            reset_weights(s)
        excess = s.value[leaving] - min(max(s.value[leaving], s.lp.lower[leaving]), s.lp.upper[leaving])
        add_at_variable(&s.factors, leaving, 1.0)
        solve_row(&s.factors, &s.inverse_row)
        form_pivot_row(s)
        entering = choose_entering(s, excess)
        if entering >= 0 and pivot(s, leaving, entering, excess):
            stalled = stalled + 1 if s.reduced[leaving] == 0.0 else 0
            if stalled == STALL:
                perturb(s)
                stalled = 0
            if s.factors.out_of_room:
                return OUT_OF_ROOM
            if not wants_refactorising(s):
                continue
        else:
            step_duals(s, 0.0)
            if s.factors.updates == 0:
                if not fabs(excess) <= EXCUSABLE:
                    return FAILED
                s.value[leaving] -= excess
                s.merit[leaving] = 0.0
                continue
        status = refactorise(s)
        if status != OPTIMAL:
            return status
        refresh_primal(s)


cdef void reset_weights(Simplex* s) noexcept nogil:
    cdef int j
    for j in range(s.lp.n + s.lp.m):
        s.weight[j] = 1.0


cdef Status make_dual_feasible(Simplex* s) noexcept nogil:
    """From any basis with fresh duals. Flipping bounds is enough unless a variable lacks the one it needs."""
    cdef Status status
    cdef int _
    for _ in range(3):
        if place_all(s):
            refresh_primal(s)
            return OPTIMAL
        status = phase_one(s)
        if status == FAILED or status == OUT_OF_ROOM:
            return status
        refresh_duals(s)
    return DUAL_INFEASIBLE


cdef Status phase_one(Simplex* s) noexcept nogil:
    """Minimises the dual infeasibility: this LP with no right-hand side, and a unit box for its bounds."""
    cdef Program* lp = &s.lp
    cdef int j
    for j in range(lp.n + lp.m):
        s.other_lower[j] = -1.0 if lp.lower[j] == -INFINITY else 0.0
        s.other_upper[j] = 1.0 if lp.upper[j] == INFINITY else 0.0
    swap_bounds(s)
    forget_values(s)
    place_all(s)
    refresh_primal(s)
    cdef Status status = iterate(s)
    swap_bounds(s)
    forget_values(s)
    return status


cdef inline void swap_bounds(Simplex* s) noexcept nogil:
    s.lp.lower, s.other_lower = s.other_lower, s.lp.lower
    s.lp.upper, s.other_upper = s.other_upper, s.lp.upper
    s.lp.rhs, s.other_rhs = s.other_rhs, s.lp.rhs


cdef inline void forget_values(Simplex* s) noexcept nogil:
    """Values of another magnitude would leave their rounding in the new ones."""
    cdef int j
    for j in range(s.lp.n + s.lp.m):
        s.value[j] = 0.0


cdef inline bint pivot(Simplex* s, int leaving, int entering, double excess) noexcept nogil:
    """Exchanges two variables. Changes nothing, and returns false, if the factors have lost accuracy."""
    cdef double entry = s.pivot_row[entering], from_column = 0.0
    cdef double bound = s.lp.upper[leaving] if excess > 0 else s.lp.lower[leaving]
    cdef int e
    add_column(s, entering, 1.0)
    solve_column(&s.factors, &s.column, True)
    for e in range(s.column.count):
        if s.column.index[e] == leaving:
            from_column = s.column.value[e]
            break
    if not fabs(from_column - entry) <= (PIVOT_AGREEMENT if s.factors.updates else 0.1) * fabs(entry):
        return False

    cdef double step = s.reduced[entering] / entry if s.reduced[entering] * s.move[entering] > 0 else 0.0
    step_duals(s, step)
    s.reduced[entering], s.reduced[leaving] = 0.0, -step
    if s.n_flips:
        flip_bounds(s)
    step_primal(s, entering, (s.value[leaving] - bound) / from_column, from_column)
    s.value[leaving], s.merit[leaving], s.move[entering] = bound, 0.0, 0.0
    s.move[leaving] = 0.0 if s.lp.lower[leaving] == s.lp.upper[leaving] else -1.0 if excess > 0 else 1.0
    exchange(s, leaving, entering)
    update(&s.factors, leaving, entering, from_column)
    return True


cdef inline void flip_bounds(Simplex* s) noexcept nogil:
    cdef int e, j
    cdef double other
    for e in range(s.n_flips):
        j = s.breakpoints[e].variable
        other = s.lp.upper[j] if s.move[j] > 0 else s.lp.lower[j]
        add_column(s, j, s.value[j] - other)
        s.value[j], s.move[j] = other, -s.move[j]
    apply_primal_change(s)


cdef inline void step_primal(Simplex* s, int entering, double step, double entry) noexcept nogil:
    """Moves the values along the entering column. Weights follow Devex, from the leaving row's exact norm."""
    cdef double norm = 0.0, x
    cdef int e, j
    for e in range(s.inverse_row.count):
        norm += s.inverse_row.value[e] * s.inverse_row.value[e]
    norm /= entry * entry
    for e in range(s.column.count):
        j, x = s.column.index[e], s.column.value[e]
        s.value[j] -= step * x
        s.weight[j] = larger(s.weight[j], x * x * norm)
        rate_merit(s, j)
    s.value[entering] += step
    s.weight[entering] = min(max(norm, SMALLEST_WEIGHT), LARGEST_WEIGHT)
    rate_merit(s, entering)


cdef void perturb(Simplex* s) noexcept nogil:
    """Breaks ties by pushing each reduced cost a little, and differently, into its feasible side."""
    cdef uint32_t draw = <uint32_t> s.pivots
    cdef int j
    for j in range(s.lp.n + s.lp.m):
        draw = draw * 1664525u + 1013904223u
        if s.lp.lower[j] > -INFINITY or s.lp.upper[j] < INFINITY:
            s.reduced[j] += s.move[j] * PERTURBATION * (1.0 + (draw >> 8) / 16777216.0)
