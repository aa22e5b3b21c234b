"""`gemm_block`: the value of every cut's slope at every point, by single-threaded BLAS on tiles.

A tile's shape and offset follow from the shape of the data alone, so it does not matter who computes it.
"""

from scipy.linalg.cython_blas cimport dgemm, dgemv

cdef enum:
    TILE_CUTS = 1024
    TILE_POINTS = 512


cpdef Py_ssize_t count_tiles(Py_ssize_t n_cuts, Py_ssize_t n_points) noexcept nogil:
    return ((n_cuts + TILE_CUTS - 1) // TILE_CUTS) * ((n_points + TILE_POINTS - 1) // TILE_POINTS)


def gemm_block(const double[:, :] cuts, const double[:, ::1] points, double[:, ::1] out, Py_ssize_t tile):
    """Adds `points @ cuts.T` to one tile of `out`. `cuts` has contiguous rows or contiguous columns."""
    cdef Matrix a = Matrix(
        &cuts[0, 0], cuts.shape[0], cuts.shape[1], cuts.strides[0] // 8, cuts.strides[1] // 8
    )
    cdef Matrix b = Matrix(&points[0, 0], points.shape[0], points.shape[1], points.shape[1], 1)
    with nogil:
        gemm_tile(&a, &b, &out[0, 0], out.shape[1], True, tile)


cdef void gemm_tiles(
    const Matrix* cuts, const Matrix* points, double* out, Py_ssize_t out_step, bint accumulate
) noexcept nogil:
    """`gemm_block` over all tiles, for a caller that is already one of the threads."""
    cdef Py_ssize_t tile
    for tile in range(count_tiles(cuts.rows, points.rows)):
        gemm_tile(cuts, points, out, out_step, accumulate, tile)


cdef void gemm_tile(
    const Matrix* cuts, const Matrix* points, double* out, Py_ssize_t out_step, bint accumulate,
    Py_ssize_t tile,
) noexcept nogil:
    cdef Py_ssize_t across = (cuts.rows + TILE_CUTS - 1) // TILE_CUTS
    cdef Py_ssize_t first_cut = tile % across * TILE_CUTS, first_point = tile // across * TILE_POINTS
    cdef int m = min(cuts.rows - first_cut, TILE_CUTS), n = min(points.rows - first_point, TILE_POINTS)
    cdef int k = cuts.columns, ldb = points.row_step, ldc = out_step, unit = 1
    cdef bint by_column = cuts.row_step == 1 and cuts.column_step >= cuts.rows
    cdef int lda = cuts.column_step if by_column else max(cuts.row_step, cuts.columns)
    cdef double one = 1.0, keep = 1.0 if accumulate else 0.0
    cdef double* a = <double*> cuts.data + first_cut * cuts.row_step
    cdef double* b = <double*> points.data + first_point * points.row_step
    cdef double* c = out + first_point * out_step + first_cut
    if points.rows == 1 and by_column:
        dgemv(b"N", &m, &k, &one, a, &lda, b, &unit, &keep, c, &unit)
    elif by_column:
        dgemm(b"N", b"N", &m, &n, &k, &one, a, &lda, b, &ldb, &keep, c, &ldc)
    else:
        dgemm(b"T", b"N", &m, &n, &k, &one, a, &lda, b, &ldb, &keep, c, &ldc)
