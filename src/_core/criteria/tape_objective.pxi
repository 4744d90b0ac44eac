"""What all criteria on a tape have in common: residuals, and a choice of free parameters."""

from libc.string cimport memcpy

from fiml._core.base cimport Request, Workspace, order_of
from fiml._core.optimize cimport Objective
from fiml._core.recursion cimport Tape

cdef enum:
    # What linear equations need to compute only once for each edition of the tape: D, and D'D.
    COLUMNS
    PRODUCTS


cdef class Equations:
    """It says where on a tape some residuals and their derivatives are. It never changes.

    residuals   [M] values
    slopes      [*, 4] as `Slope`, in order of equation: the first derivatives that are not zero
    curvatures  [*, 4] as `Curvature`: the second derivatives, each pair of parameters once
    schedule    instructions; the first stages[k] of them give derivatives up to order k
    linear      whether no slope holds a parameter
    members     [M] the number of each in its system
    """

    def __init__(self, residuals, slopes, curvatures, schedule, stages, bint linear, members):
        self.residuals, self.slopes, self.curvatures = residuals, slopes, curvatures
        self.schedule, self.stages, self.linear = schedule, stages, linear
        self.members = members


cdef class TapeObjective(Objective):
    """It is a function of the parameters numbered in `free`. The others are as in `theta`.

    `columns` and `bends` are the slopes and curvatures in free parameters, renumbered as in x.
    """

    def __init__(self, Tape tape not None, Equations equations not None, theta, free):
        cdef const double[::1] values = theta
        if type(free) is not list:
            free = free.tolist()
        self.bind(tape, equations, parameters_of(tape, values), free)

    cdef int bind(self, Tape tape, Equations equations, const double* theta, list free) except -1:
        cdef Workspace memory = Workspace()
        cdef Py_ssize_t k, count = tape.code.nparameters
        cdef const Slope* slopes = <const Slope*>&equations.slopes[0, 0]
        cdef const Curvature* curvatures = <const Curvature*>&equations.curvatures[0, 0]
        self.tape, self.equations, self.memory, self.free = tape, equations, memory, free
        self.size = len(free)
        self.nequations = equations.residuals.shape[0]
        self.theta = memory.doubles(count)
        self.position = memory.ints(count)
        self.chosen = memory.ints(self.size)
        memcpy(self.theta, theta, count * sizeof(double))
        for k in range(count):
            self.position[k] = -1
        for k in range(self.size):
            self.chosen[k] = free[k]
            if not 0 <= self.chosen[k] < count:
                raise ValueError("a free parameter is not in the code")
            self.position[self.chosen[k]] = k

        self.columns = <Slope*>memory.take(equations.slopes.shape[0] * sizeof(Slope))
        for k in range(equations.slopes.shape[0]):
            if self.position[slopes[k].parameter] >= 0:
                self.columns[self.ncolumns] = slopes[k]
                self.columns[self.ncolumns].parameter = self.position[slopes[k].parameter]
                self.ncolumns += 1
        self.bends = <Curvature*>memory.take(equations.curvatures.shape[0] * sizeof(Curvature))
        for k in range(equations.curvatures.shape[0]):
            if min(self.position[curvatures[k].parameter], self.position[curvatures[k].other]) >= 0:
                self.bends[self.nbends] = Curvature(
                    curvatures[k].equation, self.position[curvatures[k].parameter],
                    self.position[curvatures[k].other], curvatures[k].value,
                )
                self.nbends += 1
        return 0

    def hold(self, const double[::1] theta):
        """Change the values of the parameters that are not free."""
        memcpy(self.theta, parameters_of(self.tape, theta), theta.shape[0] * sizeof(double))

    cdef bint stale(self, int what) noexcept nogil:
        """Return whether the COLUMNS, or their PRODUCTS, must be computed now."""
        if self.equations.linear and self.kept[what] == self.tape.edition:
            return False
        self.kept[what] = self.tape.edition
        return True

    cdef void pick(self, const double* theta, double* x) noexcept nogil:
        """Copy the free part of theta to x."""
        cdef int k
        for k in range(self.size):
            x[k] = theta[self.chosen[k]]

    cdef void place(self, const double* x, double* theta) noexcept nogil:
        """Copy x to the free part of theta."""
        cdef int k
        for k in range(self.size):
            theta[self.chosen[k]] = x[k]

    cdef void advance(self, const double* x, const Request* request) noexcept nogil:
        """Bring the tape to x, as far as the request needs."""
        cdef int order = order_of(request)
        self.place(x, self.theta)
        self.tape.update_to(self.theta, &self.equations.schedule[0], self.equations.stages[order])
