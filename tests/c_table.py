"""Calls the functions of `fiml.h` through ctypes, by the order in which the header lists them."""

import ctypes
import re
from ctypes import POINTER, c_char_p, c_double, c_int, c_size_t, c_void_p
from pathlib import Path

import numpy as np

import fiml
from fiml._capi import table

_HEADER = Path(fiml.get_include(), "fiml.h").read_text()
_STATUSES = {int(code): name for name, code in re.findall(r"    FIML_(\w+) = (\d+)", _HEADER)}
_NAMES = re.findall(r"^    (?:fiml_status \(\*|void \(\*|fiml_minimizer )(\w+)", _HEADER, re.M)

FUNCTION = ctypes.CFUNCTYPE(c_int, c_void_p, c_size_t, *[POINTER(c_double)] * 3)


class _Table(ctypes.Structure):
    _fields_ = (("abi_version", c_int), ("size", c_size_t), *((name, c_void_p) for name in _NAMES))


class Option(ctypes.Structure):
    _fields_ = (("name", c_char_p), ("value", c_double))


class Data(ctypes.Structure):
    _fields_ = (
        ("first_period", c_char_p),
        ("nperiods", c_size_t),
        ("ncolumns", c_size_t),
        ("names", POINTER(c_char_p)),
        ("columns", POINTER(c_void_p)),
    )


_open = ctypes.PYFUNCTYPE(POINTER(_Table), ctypes.py_object, c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)
_API = _open(table, b"fiml._capi.table").contents
assert _API.size == ctypes.sizeof(_Table)


def _argument(value):
    if isinstance(value, np.ndarray):
        return c_void_p(value.ctypes.data)
    if isinstance(value, Data):
        return ctypes.byref(value)
    return c_size_t(value) if isinstance(value, int) else value


def call(name, *arguments):
    """The name of the status, and the message. The GIL is released meanwhile."""
    error = ctypes.create_string_buffer(1024)
    status = ctypes.CFUNCTYPE(c_int)(getattr(_API, name))(*map(_argument, arguments), error)
    assert bool(status) == bool(error.value)
    return _STATUSES[status], error.value.decode()


def succeed(name, *arguments):
    assert call(name, *arguments) == ("OK", "")


def new(name, *arguments):
    handle = c_void_p()
    succeed(name, *arguments, ctypes.byref(handle))
    return handle


def free(kind, handle):
    ctypes.CFUNCTYPE(None, c_void_p)(getattr(_API, f"{kind}_free"))(handle)


def data_from(frame, first_period):
    columns = [np.array(column, dtype=float) for _, column in frame.items()]
    names = (c_char_p * len(columns))(*(name.encode() for name in frame.columns))
    pointers = (c_void_p * len(columns))(*(column.ctypes.data for column in columns))
    data = Data(first_period, len(frame), len(columns), names, pointers)
    data.owned = columns
    return data
