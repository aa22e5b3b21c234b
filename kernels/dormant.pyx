"""The stage's own inequalities can be lazy too.

Most of a piecewise-linear function's rows are slack. A dormant row keeps its basic logical, but stays out of
the factors and out of pricing, until a relaxed optimum violates it. The certificate checks every row.
"""

from libc.string cimport memset

from cutwater._kernels.basis cimport refactorise, refresh_primal
from cutwater._kernels.certificate cimport measure_primal
from cutwater._kernels.lu cimport add_row
from cutwater._kernels.program cimport OPTIMAL, OUT_OF_ROOM, Program, rate_merit
from cutwater._kernels.simplex cimport iterate

cdef int WORTHWHILE = 100  # fewer rows do not pay for the new factors


cdef bint put_rows_to_sleep(Simplex* s) noexcept nogil:
    """Between solves: every slack inequality, if there are enough. Doing so voids the factors."""
    cdef const Program* lp = &s.lp
    cdef int count = 0, i, j
    if lp.stage_rows < WORTHWHILE:
        return False
    for i in range(lp.stage_rows):
        j = lp.n + i
        s.touched[count] = i
        count += (s.basic[j] > s.dormant[i]) & (lp.lower[j] < lp.upper[j])
    if count < WORTHWHILE:
        return False
    for i in range(count):
        s.dormant[s.touched[i]] = True
    s.n_dormant += count
    return True


cdef inline int list_violated_rows(Simplex* s) noexcept nogil:
    """Lists in `touched` the dormant rows that the present point violates."""
    cdef int count = 0, i
    measure_primal(s)
    for i in range(s.lp.stage_rows):
        if s.dormant[i]:
            rate_merit(s, s.lp.n + i)
            s.touched[count] = i
            count += s.merit[s.lp.n + i] > 0
    return count


cdef Status iterate_on_all_rows(Simplex* s) noexcept nogil:
    """Pivots to an optimum that no dormant row cuts off."""
    cdef Status status = iterate(s)
    cdef int count
    while status == OPTIMAL and s.n_dormant:
        count = list_violated_rows(s)
        if not count:
            break
        status = wake_rows(s, count)
        if status == OPTIMAL:
            status = iterate(s)
    return status


cdef Status wake_rows(Simplex* s, int count) noexcept nogil:
    """Takes the listed rows into the factors. The basis stays dual feasible."""
    cdef const Program* lp = &s.lp
    cdef bint bordering = count <= s.factors.first
    cdef Status status = OPTIMAL
    cdef int e, i, k, basics
    s.n_dormant -= count
    for e in range(count):
        i = s.touched[e]
        s.dormant[i] = False
        if bordering:
            basics = 0
            for k in range(lp.rows.start[i], lp.movable_end[i]):
                s.scratch.index[basics], s.scratch.value[basics] = lp.rows.index[k], lp.rows.value[k]
                basics += s.basic[lp.rows.index[k]]
            s.scratch.count = basics
            add_row(&s.factors, i, lp.n + i, &s.scratch)
    if not bordering:
        status = refactorise(s)
        if status == OPTIMAL:
            refresh_primal(s)
    return OUT_OF_ROOM if s.factors.out_of_room else status


cdef Status wake_all_rows(Simplex* s) noexcept nogil:
    memset(s.dormant, 0, s.lp.stage_rows)
    s.n_dormant = 0
    return refactorise(s)
