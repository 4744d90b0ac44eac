"""The order in which a model's unknowns are found within a period."""

ctypedef struct Unknown:
    int value               # the variable itself, an input of the tape
    int residual            # of its equation
    int next                # a better value, from its equation alone
    int start, stop         # the part of the schedule that computes `next`

ctypedef struct UnknownGroup:
    # Unknowns that must be found together.
    int first, size
    int explicit            # a lone unknown whose `next` is exact
    # Parts of the schedule: once in a period; for the residuals; for the Jacobian.
    int once, residuals, jacobian, stop
    int entry, entries      # its columns of the pattern


cdef class Order:
    """It says how to solve a model on a tape. It never changes.

    unknowns  [G, 5] as `Unknown`, in order of solution
    groups    [*, 9] as `UnknownGroup`
    pattern   [3, *] the row, the column (both within its group) and the value of each entry
    schedule  the instructions that `unknowns` and `groups` point into
    whole     those to run over all periods when the parameters change
    closing   those that bring what later periods read up to date
    shocks    the inputs that are added to the right side of each equation
    """

    cdef const int[:, ::1] unknowns
    cdef const int[:, ::1] groups
    cdef const int[:, ::1] pattern
    cdef const int[::1] schedule
    cdef const int[::1] whole
    cdef const int[::1] closing
    cdef const int[::1] shocks

    def __init__(self, unknowns, groups, pattern, schedule, whole, closing, shocks):
        self.unknowns, self.groups, self.pattern = unknowns, groups, pattern
        self.schedule, self.whole, self.closing, self.shocks = schedule, whole, closing, shocks
