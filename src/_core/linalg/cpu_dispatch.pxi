"""The build of `kernels.pyx` that suits this processor is chosen once, at import.

The environment variable FIML_VECTOR names another of the `instruction_sets()` builds.
"""

from fiml._core.kernels cimport Kernels

import os
from importlib import import_module
from importlib.util import find_spec

from cpython.pycapsule cimport PyCapsule_GetPointer

cdef extern from *:
    """
    #if defined(__x86_64__) && defined(__GNUC__)
    #define FIML_AVX2 (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
    #define FIML_AVX512 (FIML_AVX2 && __builtin_cpu_supports("avx512f"))
    #else
    #define FIML_AVX2 0
    #define FIML_AVX512 0
    #endif
    """
    bint FIML_AVX2
    bint FIML_AVX512


def instruction_sets():
    """Return the builds that this processor can run, fastest first."""
    runs = {"avx512": FIML_AVX512, "avx2": FIML_AVX2, "plain": True}
    return [name for name in runs if runs[name] and find_spec(f"fiml._core.kernels_{name}")]


instruction_set = os.environ.get("FIML_VECTOR") or instruction_sets()[0]
if instruction_set not in instruction_sets():
    raise ImportError(
        f"FIML_VECTOR is {instruction_set!r}, but this machine runs only {instruction_sets()}"
    )

cdef const Kernels* fast = <const Kernels*>PyCapsule_GetPointer(
    import_module(f"fiml._core.kernels_{instruction_set}").capsule, b"fiml.kernels"
)


cdef const Kernels* kernels() noexcept nogil:
    return fast
