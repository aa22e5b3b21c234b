from cutwater._kernels.program cimport Simplex


cdef void form_pivot_row(Simplex* s) noexcept nogil
cdef void step_duals(Simplex* s, double step) noexcept nogil
cdef int choose_entering(Simplex* s, double excess) noexcept nogil
