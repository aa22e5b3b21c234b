from cutwater._kernels.program cimport Simplex


cdef double measure_primal(Simplex* s) noexcept nogil
cdef void measure_duals(Simplex* s) noexcept nogil
cdef double dual_rounding(const Simplex* s) noexcept nogil
cdef bint certify(const Simplex* s, bint strict, double* objective) noexcept nogil
