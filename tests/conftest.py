"""One suite for every back end. Without a GPU, `cuda` runs on the emulator."""

import functools
import os
import re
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


# Slow tests whose ground others also cover. They would take CI past its time limit.
LONG = (
    r"test_kinds\[.*(order 4|order 6, float32)",
    r"test_twenty_kills_lose_nothing",
    r"test_the_default_grid_shrinks_to_fit",
    r"test_the_other_back_ends_begin_alike\[\w+-(demo|basin|plate|hole|lossy)",
    r"test_nothing_grows_where_refinement_meets.*\[(numpy|cuda)-(4|10-float32)",
    r"test_ranks_match_one_process\[(numpy|cuda)-[24]",
    r"test_ranks_whose_cuts_cross_the_rim_match_one_process\[cuda",
    r"test_back_ends_agree\[curved-4",
    r"test_checkpoint_resumes_on_another_number_of_ranks\[(numpy|cuda)",
    r"test_ranks_match_one_process\[(numpy-3|cpu-4)",
    r"test_water_loss_and_bodies_match_one_process_and_resume\[numpy",
    r"test_energy_is_conserved_and_back_ends_agree\[(numpy|cuda)-6",
    r"test_set_up_needs_little_more_than_the_arrays\[False-numpy",
    r"test_resumed_run_equals_the_unbroken_one_bit_for_bit\[(numpy|cuda)-10-float32",
    r"test_absorbing_layers_only_remove_a_positive_energy\[key2-absorbing2-scalar",
    r"test_a_shot_is_the_same_as_on_the_cpu\[P-SV, order 6",
)


def pytest_addoption(parser):
    parser.addoption("--long", action="store_true", help="also run the slowest tests")


def pytest_collection_modifyitems(config, items):
    for item in items:
        slow = item.get_closest_marker("long") or re.match("|".join(LONG), item.name)
        if slow and not config.getoption("long"):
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


@pytest.fixture(params=["numpy", "cpu", "cuda"])
def backend(request):
    return request.param
