"""The sparse LU factorization in a given pivot order, and the solves that use it.

Each routine is compiled for two widths: one matrix, and LANES matrices at once.
"""

ctypedef fused item:
    double
    fiml_wide

# A pivot order is safe while its multipliers average less than this (a new order keeps each one
# below 10), and the scaled pivots and their reciprocals less than PIVOT_RANGE.
cdef double MULTIPLIER_LIMIT = 10.0
cdef double PIVOT_RANGE = 1e9
# So many pivots in that range can be multiplied together without overflow.
cdef int PIVOTS_PER_LOG = 16


cdef inline void load(
    item* out, const Series* entry, double scale, int first, int count
) noexcept nogil:
    """Scale periods first to first + count into the lanes; spare lanes repeat the last period."""
    cdef int s, width = sizeof(item) // sizeof(double)
    if entry.step == 0:
        lanes_fill(width, <double*>out, scale * entry.at[0])
    elif count == width:
        lanes_scale(width, <double*>out, scale, entry.at + first)
    else:
        for s in range(width):
            (<double*>out)[s] = scale * entry.at[first + min(s, count - 1)]


cdef void factor_items(
    item* lu, const PivotOrder* order, const Series* entries, int first, int count, Factors* factors
) noexcept nogil:
    """Factor by rows (Doolittle): row i loses multiples of the rows of U above it."""
    cdef int width = sizeof(item) // sizeof(double)
    cdef item* row = <item*>factors.work
    cdef const int* column = order.column
    cdef double[LANES] pivots, strain
    cdef double per_multiplier = 1.0 / (MULTIPLIER_LIMIT * order.start[order.n])
    cdef double per_pivot = 1.0 / (PIVOT_RANGE * order.n)
    cdef int i, j, k, p

    lanes_fill(width, pivots, 1.0)
    lanes_fill(width, strain, 0.0)
    lanes_fill(width, factors.logdet, order.log_scale)
    lanes_fill(width, factors.sign, order.sign)
    for i in range(order.n):
        for p in range(order.start[i], order.start[i + 1]):
            if order.source[p] < 0:
                lanes_fill(width, <double*>&row[column[p]], 0.0)
            else:
                load(&row[column[p]], &entries[order.source[p]], order.scale[p], first, count)
        for p in range(order.start[i], order.diagonal[i]):
            k = column[p]
            lanes_product(width, <double*>&lu[p], <double*>&row[k], <double*>&lu[order.diagonal[k]])
            lanes_add_magnitude(width, strain, per_multiplier, <double*>&lu[p])
            for j in range(order.diagonal[k] + 1, order.start[k + 1]):
                lanes_subtract_product(
                    width, <double*>&row[column[j]], <double*>&lu[p], <double*>&lu[j]
                )
        p = order.diagonal[i]
        lanes_reciprocal(width, <double*>&lu[p], <double*>&row[i])
        lanes_add_magnitude(width, strain, per_pivot, <double*>&lu[p])
        lanes_add_magnitude(width, strain, per_pivot, <double*>&row[i])
        for j in range(p + 1, order.start[i + 1]):
            lanes_scale(width, <double*>&lu[j], 1.0, <double*>&row[column[j]])

        lanes_multiply(width, pivots, <double*>&row[i])
        if (i + 1) % PIVOTS_PER_LOG == 0 or i + 1 == order.n:
            lanes_add_log(width, factors.logdet, pivots)
            lanes_carry_sign(width, factors.sign, pivots)
            lanes_fill(width, pivots, 1.0)
    lanes_scale(width, factors.strain, 1.0, strain)


cdef void factor(
    const PivotOrder* order, const Series* entries, int first, int count, Factors* factors
) noexcept nogil:
    """Factor the matrices of periods first to first + count, where count <= factors.width."""
    if factors.width == 1:
        factor_items(factors.lu, order, entries, first, count, factors)
    else:
        factor_items(<fiml_wide*>factors.lu, order, entries, first, count, factors)


cdef void solve_items(
    item* x, const PivotOrder* order, const double* factored, int top
) noexcept nogil:
    cdef int width = sizeof(item) // sizeof(double)
    cdef item* lu = <item*>factored
    cdef double[LANES] total
    cdef int i, p
    for i in range(top + 1, order.n):
        lanes_scale(width, total, 1.0, <double*>&x[i])
        p = order.diagonal[i] - 1
        while p >= order.start[i] and order.column[p] >= top:
            lanes_subtract_product(width, total, <double*>&lu[p], <double*>&x[order.column[p]])
            p -= 1
        lanes_scale(width, <double*>&x[i], 1.0, total)
    for i in range(order.n - 1, -1, -1):
        lanes_scale(width, total, 1.0, <double*>&x[i])
        for p in range(order.diagonal[i] + 1, order.start[i + 1]):
            lanes_subtract_product(width, total, <double*>&lu[p], <double*>&x[order.column[p]])
        lanes_product(width, <double*>&x[i], total, <double*>&lu[order.diagonal[i]])


cdef void solve(const PivotOrder* order, const Factors* factors, int top, double* x) noexcept nogil:
    """Overwrite x [n items], scaled, in pivot order and zero above row `top`, with (LU)^-1 x."""
    if factors.width == 1:
        solve_items(x, order, factors.lu, top)
    else:
        solve_items(<fiml_wide*>x, order, factors.lu, top)


cdef void cross_items(
    item* b, int count, int stride, const int* row, double* out
) noexcept nogil:
    cdef int half, width = sizeof(item) // sizeof(double)
    cdef double[LANES] terms
    cdef Py_ssize_t j, k
    cdef int s
    for k in range(count):
        for j in range(k + 1):
            lanes_product(
                width, terms, <double*>&b[k * stride + row[j]], <double*>&b[j * stride + row[k]]
            )
            half = width // 2
            while half:
                for s in range(half):
                    terms[s] += terms[half + s]
                half //= 2
            out[k * count + j] += terms[0]


cdef void cross_traces(
    int width, int count, const double* b, int stride, const int* row, double* out
) noexcept nogil:
    """Add to out[k, j], for j <= k, the sum over lanes of b[k, row[j]] * b[j, row[k]]."""
    if width == 1:
        cross_items(<double*>b, count, stride, row, out)
    else:
        cross_items(<fiml_wide*>b, count, stride, row, out)
