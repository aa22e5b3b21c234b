from cutwater._kernels.program cimport Simplex, Status


cdef bint put_rows_to_sleep(Simplex* s) noexcept nogil
cdef Status iterate_on_all_rows(Simplex* s) noexcept nogil
cdef Status wake_all_rows(Simplex* s) noexcept nogil
