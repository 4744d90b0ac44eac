"""Memory stays flat over many fits. FIML_FITS sets how many."""

import gc
import os
import sys
from ctypes import byref, c_void_p
from pathlib import Path

import numpy as np
import pytest

from c_table import call, data_from, free, new, succeed

FITS = int(os.environ.get("FIML_FITS", "1000"))
STATM = Path("/proc/self/statm")

pytestmark = [
    pytest.mark.skipif(not STATM.exists(), reason="reads the resident size from /proc"),
    pytest.mark.skipif("ASAN_OPTIONS" in os.environ, reason="the sanitizer withholds freed memory"),
]


def usage():
    gc.collect()
    resident = int(STATM.read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")
    return np.array([resident, sys.getallocatedblocks()])


def assert_flat(work):
    for _ in range(300):
        work()
    before = usage()
    for _ in range(FITS):
        work()
    resident, objects = usage() - before
    print(f"after {FITS} fits: {resident / 1024:+.0f} KiB resident, {objects:+d} Python blocks")
    assert resident < 512 * 1024
    assert objects < 800


def test_python_fits(klein, klein_data):
    assert_flat(lambda: klein.fit(klein_data).bse)


def test_c_handles_and_failures(klein, klein_data):
    model, data = new("model_new", klein.text.encode()), data_from(klein_data, b"1920")
    diagonal, values = np.arange(50, dtype=np.intc), np.ones((50, 2))

    def work():
        free("fit", new("fit_new", model, data, None))
        free("likelihood", new("likelihood_new", model, data, None))
        assert call("fit_new", model, data, b"[]", byref(c_void_p()))[0] == "BAD_ARGUMENT"
        sparse = new("sparse_new", 50, 50, diagonal, diagonal)
        succeed("sparse_logdet", sparse, 50, 2, values, np.empty(2), None)
        free("sparse", sparse)

    assert_flat(work)
    free("model", model)
