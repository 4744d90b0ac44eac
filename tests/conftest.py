import signal

import pytest
from hypothesis import HealthCheck, settings

from support import load_case

# A job that a shell starts in the background ignores Ctrl-C, which some of the tests send.
signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def klein():
    return load_case("klein")[0]


@pytest.fixture
def klein_data():
    return load_case("klein")[1]
