"""The arithmetic of a tape's instructions, over n periods at once."""

from libc.math cimport (
    M_PI, M_SQRT1_2, NAN, atan, cos, erfc, exp, fabs, isnan, log, pow, sin, sqrt, tanh,
)

from fiml._core.kernels cimport Columns, Series

cpdef enum Operation:
    SUM
    PRODUCT
    QUOTIENT
    POWER
    LOG
    EXP
    SQRT
    ABS
    SIGN
    MINIMUM
    MAXIMUM
    SELECT
    GUARDED_PRODUCT
    FILTER
    SIN
    COS
    ATAN
    TANH
    NORMAL_CDF
    NORMAL_PDF
    GREATER
    GREATER_EQUAL
    LESS
    LESS_EQUAL
    EQUAL
    NOT_EQUAL
    CHOICE

cdef enum:
    # The terms of a sum that are added in one pass.
    HANDFUL = 12


cdef inline Series from_period(Series x, int period) noexcept nogil:
    return Series(x.at + period * x.step, x.step)


cdef void add_terms(
    int n, double* out, int first, const Series* values,
    int count, const Term* terms, const double* weights,
) noexcept nogil:
    """Set out to the sum of weight * scalar * series."""
    cdef double[HANDFUL] factors
    cdef const double* series[HANDFUL]
    cdef Columns columns = Columns(NULL, 0, &series[0])
    cdef double weight, constant = 0.0, keep = 0.0
    cdef int k, held = 0
    for k in range(count):
        weight = weights[k]
        if terms[k].scalar >= 0:
            weight *= values[terms[k].scalar].at[0]
        if terms[k].series < 0:
            constant += weight
        elif n == 1:
            constant += weight * values[terms[k].series].at[first]
        else:
            if held == HANDFUL:
                fast.combine(n, out, keep, 0.0, 1.0, held, factors, 1, &columns)
                keep = 1.0
                held = 0
            factors[held] = weight
            series[held] = values[terms[k].series].at + first
            held += 1
    if n == 1:
        out[0] = constant
    else:
        fast.combine(n, out, keep, constant, 1.0, held, factors, 1, &columns)


cdef void apply(int operation, int n, double* out, Series a, Series b, Series c) noexcept nogil:
    cdef int t
    if operation == PRODUCT and a.step and b.step and n > 1:
        fast.product(n, out, a.at, b.at)
    elif operation == QUOTIENT and a.step and b.step and n > 1:
        fast.quotient(n, out, a.at, b.at)
    elif operation == ABS and a.step:
        for t in range(n):
            out[t] = fabs(a.at[t])
    else:
        for t in range(n):
            out[t] = element(operation, a.at[t * a.step], b.at[t * b.step], c.at[t * c.step])


cdef inline double by_sign(double a, double if_not_negative, double if_negative) noexcept nogil:
    if isnan(a):
        return NAN
    return if_not_negative if a >= 0.0 else if_negative


cdef inline double truth(bint holds, double a, double b) noexcept nogil:
    """Return the outcome of a comparison of a with b, which is NaN if either is."""
    if isnan(a) or isnan(b):
        return NAN
    return 1.0 if holds else 0.0


cdef inline double element(int operation, double a, double b, double c) noexcept nogil:
    """Apply one operation in one period. A NaN operand that matters gives NaN."""
    if operation == PRODUCT:
        return a * b
    elif operation == QUOTIENT:
        return a / b
    elif operation == POWER:
        return NAN if isnan(a) or isnan(b) else pow(a, b)
    elif operation == LOG:
        return log(a)
    elif operation == EXP:
        return exp(a)
    elif operation == SQRT:
        return sqrt(a)
    elif operation == ABS:
        return fabs(a)
    elif operation == SIGN:
        return by_sign(a, 1.0, -1.0)
    elif operation == MINIMUM:
        return a if a <= b or isnan(a) else b
    elif operation == MAXIMUM:
        return a if a >= b or isnan(a) else b
    elif operation == SELECT:
        return by_sign(a, b, c)
    elif operation == SIN:
        return sin(a)
    elif operation == COS:
        return cos(a)
    elif operation == ATAN:
        return atan(a)
    elif operation == TANH:
        return tanh(a)
    elif operation == NORMAL_CDF:
        return 0.5 * erfc(-a * M_SQRT1_2)
    elif operation == NORMAL_PDF:
        return exp(-0.5 * a * a) / sqrt(2.0 * M_PI)
    elif operation == GREATER:
        return truth(a > b, a, b)
    elif operation == GREATER_EQUAL:
        return truth(a >= b, a, b)
    elif operation == LESS:
        return truth(a < b, a, b)
    elif operation == LESS_EQUAL:
        return truth(a <= b, a, b)
    elif operation == EQUAL:
        return truth(a == b, a, b)
    elif operation == NOT_EQUAL:
        return truth(a != b, a, b)
    elif operation == CHOICE:
        if isnan(a):
            return NAN
        return b if a != 0.0 else c
    # GUARDED_PRODUCT: zero times anything is zero, as in the limit of x^c ln x.
    return 0.0 if a == 0.0 else a * b
