"""The sparse LU factorization in a given pivot order, and the solves that use it.

Each routine is compiled for two widths: one matrix, and LANES matrices at once.
"""

ctypedef fused item:
    double
    fiml_wide

# What a solve has for each row: an item, or one for each of SIDES right-hand sides.
ctypedef fused unknown:
    double
    fiml_wide
    fiml_several

# A pivot order is safe while its multipliers average less than this (a new order keeps each one
# below 10), and the scaled pivots and their reciprocals less than PIVOT_RANGE.
cdef double MULTIPLIER_LIMIT = 10.0
cdef double PIVOT_RANGE = 1e9
# So many pivots in that range can be multiplied together without overflow.
cdef int PIVOTS_PER_LOG = 16
# Traces are summed for so many columns of an inverse at a time, which then stay in the cache.
cdef int STRIP = 16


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
    unknown* x, const PivotOrder* order, const double* lu, int top
) noexcept nogil:
    cdef Py_ssize_t size = sizeof(unknown) // sizeof(double)
    cdef Py_ssize_t width = min(size, <Py_ssize_t>LANES), sides = size // width
    cdef double[SIDES * LANES] total
    cdef const double* known
    cdef Py_ssize_t i, p, k
    for i in range(top + 1, order.n):
        p = order.diagonal[i] - 1
        if p < order.start[i] or order.column[p] < top:
            continue
        for k in range(sides):
            lanes_scale(width, &total[k * width], 1.0, <double*>&x[i] + k * width)
        while p >= order.start[i] and order.column[p] >= top:
            known = <double*>&x[order.column[p]]
            for k in range(sides):
                lanes_subtract_product(width, &total[k * width], lu + p * width, known + k * width)
            p -= 1
        for k in range(sides):
            lanes_scale(width, <double*>&x[i] + k * width, 1.0, &total[k * width])
    for i in range(order.n - 1, -1, -1):
        for k in range(sides):
            lanes_scale(width, &total[k * width], 1.0, <double*>&x[i] + k * width)
        for p in range(order.diagonal[i] + 1, order.start[i + 1]):
            known = <double*>&x[order.column[p]]
            for k in range(sides):
                lanes_subtract_product(width, &total[k * width], lu + p * width, known + k * width)
        p = order.diagonal[i]
        for k in range(sides):
            lanes_product(width, <double*>&x[i] + k * width, &total[k * width], lu + p * width)


cdef void solve(const PivotOrder* order, const Factors* factors, int top, double* x) noexcept nogil:
    """Overwrite x [n items], scaled, in pivot order and zero above row `top`, with (LU)^-1 x."""
    if factors.width == 1:
        solve_items(x, order, factors.lu, top)
    else:
        solve_items(<fiml_wide*>x, order, factors.lu, top)


cdef void solve_several(
    const PivotOrder* order, const Factors* factors, int top, double* x
) noexcept nogil:
    """As `solve`, for x [n, SIDES] and a width of LANES. Rows of the factors are so short that one
    right-hand side leaves the processor waiting."""
    solve_items(<fiml_several*>x, order, factors.lu, top)


cdef inline double cross_term(
    item* slope, item* element, item* other_slope, item* other_element
) noexcept nogil:
    cdef int s, width = sizeof(item) // sizeof(double)
    cdef double[LANES] terms, others
    cdef double[4] parts
    lanes_product(width, terms, <double*>slope, <double*>element)
    lanes_product(width, others, <double*>other_slope, <double*>other_element)
    lanes_multiply(width, terms, others)
    if width == 1:
        return terms[0]
    lanes_fill(4, parts, 0.0)
    for s in range(width // 4):
        lanes_add_scaled(4, parts, 1.0, &terms[4 * s])
    return (parts[0] + parts[2]) + (parts[1] + parts[3])


cdef void cross_items(
    item* slopes, int count, const double* elements, const Place* places, double* out
) noexcept nogil:
    cdef item* inverse = <item*>elements
    cdef Py_ssize_t j, k, first = 0
    while first < count:
        for k in range(first, count):
            for j in range(first, min(first + STRIP, k + 1)):
                out[k * count + j] += cross_term(
                    &slopes[k], &inverse[places[k].column + places[j].row],
                    &slopes[j], &inverse[places[j].column + places[k].row],
                )
        first += STRIP


cdef void cross_traces(
    int width, int count, const double* slopes, const double* inverse, const Place* places,
    double* out,
) noexcept nogil:
    """Add to out[k, j], for j <= k, the sum over lanes of slopes[k] slopes[j] times the elements
    (k, j) and (j, k) of the inverse."""
    if width == 1:
        cross_items(<double*>slopes, count, inverse, places, out)
    else:
        cross_items(<fiml_wide*>slopes, count, inverse, places, out)
