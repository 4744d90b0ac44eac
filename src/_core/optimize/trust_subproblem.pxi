"""The best step to the edge of a trust region (More and Sorensen 1983).

With A = LL' and L^-1 H L'^-1 = Q T Q', where T is tridiagonal, the step is s = L'^-1 Q y for

    (T + shift I) y = -Q' L^-1 g,        |y| = radius,

with a shift that makes the matrix positive semidefinite. The reduction is made once for each
`Quadratic`, so a shorter radius costs only tridiagonal solves.
"""

from libc.math cimport fabs, sqrt
from libc.string cimport memcpy
from scipy.linalg.cython_lapack cimport dpttrf, dpttrs, dstevx, dsygst, dsytrd

from fiml._core.linalg cimport cholesky, dot, reflect, triangular_solve


cdef void reduce_model(Quadratic* model) noexcept nogil:
    """Bring the model to tridiagonal form, and find its lowest eigenpair."""
    cdef int k, found, info, one = 1, n = model.n, room = TRUST_BLOCK * n
    cdef double zero = 0.0, ridge = RIDGE
    cdef double* spare = model.scratch
    memcpy(model.factor, model.a, <size_t>n * n * sizeof(double))
    while cholesky(n, model.a) and ridge < 1.0:
        ridge *= 100.0
        memcpy(model.a, model.factor, <size_t>n * n * sizeof(double))
        for k in range(n):
            model.a[<size_t>k * n + k] += ridge
    # H becomes L^-1 H L'^-1, and then the reflectors of Q.
    dsygst(&one, b"L", &n, model.h, &n, model.a, &n, &info)
    dsytrd(b"L", &n, model.h, &n, model.diagonal, model.off, model.tau, spare, &room, &info)
    memcpy(model.reduced_g, model.g, n * sizeof(double))
    triangular_solve(n, model.a, False, model.reduced_g)
    rotate(n, model.h, model.tau, True, model.reduced_g)
    model.reduced = True
    model.lowest = 0.0
    if model.definite:
        return
    memcpy(spare, model.diagonal, n * sizeof(double))
    memcpy(spare + n, model.off, n * sizeof(double))
    dstevx(
        b"V", b"I", &n, spare, spare + n, &zero, &zero, &one, &one, &zero, &found, spare + 2 * n,
        model.direction, &n, spare + 3 * n, <int*>(spare + 8 * n), <int*>(spare + 13 * n), &info,
    )
    model.lowest = spare[2 * n]


cdef void rotate(
    int n, const double* a, const double* tau, bint transposed, double* x
) noexcept nogil:
    """Overwrite x with Qx or Q'x, for the Q whose reflectors are in A and tau."""
    cdef Py_ssize_t j, turn
    for turn in range(n - 1):
        j = turn if transposed else n - 2 - turn
        reflect(n - j - 1, a + j * n + j + 1, tau[j], x + j + 1)


cdef double boundary_step(Quadratic* model, double radius) noexcept nogil:
    """Set model.step to the best step of that length, and return the fall that it predicts."""
    if not model.reduced:
        reduce_model(model)
    cdef int k, info, one = 1, n = model.n
    cdef double* y = model.step
    cdef double* d = model.scratch
    cdef double* e = d + n
    cdef double* w = d + 2 * n
    cdef double length = 0.0, along, extra, curvature = 0.0
    cdef double margin = 1e-12 * (1.0 + fabs(model.lowest))
    cdef double shift = max(0.0, -model.lowest) + margin

    # Newton's method on 1/|y| - 1/radius, where (T + shift I) y = -g, rises steadily to the root.
    for _ in range(100):
        for k in range(n):
            d[k] = model.diagonal[k] + shift
            e[k] = model.off[k]
            y[k] = -model.reduced_g[k]
        dpttrf(&n, d, e, &info)
        if info:
            margin *= 10.0
            shift += margin
            continue
        dpttrs(&n, &one, d, e, y, &n, &info)
        length = sqrt(dot(n, y, y))
        if length <= 1.001 * radius:
            break
        memcpy(w, y, n * sizeof(double))
        dpttrs(&n, &one, d, e, w, &n, &info)
        shift += (length / radius - 1.0) * length * length / dot(n, y, w)
    if length < 0.99 * radius and model.lowest < 0.0:
        # The "hard case": the gradient has no part along the negative curvature.
        along = dot(n, y, model.direction)
        extra = sqrt(along * along + radius * radius - length * length) - fabs(along)
        for k in range(n):
            y[k] += (extra if along >= 0.0 else -extra) * model.direction[k]

    for k in range(n):
        curvature += model.diagonal[k] * y[k] * y[k]
        if k:
            curvature += 2.0 * model.off[k - 1] * y[k - 1] * y[k]
    cdef double predicted = -dot(n, model.reduced_g, y) - 0.5 * curvature
    rotate(n, model.h, model.tau, False, y)
    triangular_solve(n, model.a, True, y)
    return predicted
