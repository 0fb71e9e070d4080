"""One suite for every back end. Without a GPU, `cuda` runs on the emulator."""

import functools
import os
import subprocess
import sys

import pytest
from hypothesis import HealthCheck, settings

# Parallel workers must not compete for the cores; tests of threading ask for their own.
os.environ.setdefault("OMP_NUM_THREADS", "1")

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

BACKENDS = ("numpy", "cpu", "cuda")


def pytest_addoption(parser):
    parser.addoption("--long", action="store_true", help="also run the slowest tests")


def pytest_collection_modifyitems(config, items):
    """Skip the tests marked `long`, which are larger repeats of what other tests hold."""
    if config.getoption("long"):
        return
    for item in items:
        if item.get_closest_marker("long"):
            item.add_marker(pytest.mark.skip(reason="slow: pass --long"))


@functools.cache
def has_gpu():
    probe = "import sys, cupy; sys.exit(not cupy.cuda.is_available())"
    return subprocess.run([sys.executable, "-c", probe], capture_output=True).returncode == 0


def pytest_configure(config):
    if not has_gpu():
        from tests import emulator

        emulator.install()


def pytest_report_header(config):
    return "cuda back end: " + ("on this machine's GPU" if has_gpu() else "emulated, no GPU")


@pytest.fixture(params=BACKENDS)
def backend(request):
    return request.param
