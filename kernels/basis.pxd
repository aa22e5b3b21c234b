from cutwater._kernels.program cimport Simplex, Status


cdef Status refactorise(Simplex* s) noexcept nogil
cdef bint wants_refactorising(const Simplex* s) noexcept nogil
cdef void exchange(Simplex* s, int leaving, int entering) noexcept nogil
cdef void apply_primal_change(Simplex* s) noexcept nogil
cdef void correct_primal(Simplex* s) noexcept nogil
cdef void refresh_primal(Simplex* s) noexcept nogil
cdef void refresh_duals(Simplex* s) noexcept nogil
cdef bint place(Simplex* s, int j) noexcept nogil
cdef bint place_all(Simplex* s) noexcept nogil
