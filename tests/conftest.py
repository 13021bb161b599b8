import functools
import os
import signal
from importlib.util import find_spec

# Before NumPy is imported. The matrices are small, and several test processes share the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")
# MPICH's ranks otherwise spin while they wait, on the cores that the others need.
os.environ.setdefault("MPIR_CVAR_CH4_PROGRESS_THROTTLE", "1")
os.environ.setdefault("MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT", "100")
# Open MPI's launcher otherwise refuses more ranks than cores, and the root user of a container.
os.environ.setdefault("PRTE_MCA_rmaps_default_mapping_policy", ":oversubscribe")
os.environ.setdefault("OMPI_ALLOW_RUN_AS_ROOT", "1")
os.environ.setdefault("OMPI_ALLOW_RUN_AS_ROOT_CONFIRM", "1")

import pytest
from hypothesis import settings

import eit_fenicsx as eit

# A shell's background job ignores Ctrl-C, and so would the commands that the tests interrupt.
if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
    signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile("quick", derandomize=True, max_examples=60, deadline=None, database=None)
settings.register_profile("long", max_examples=5000, deadline=None, database=None)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "quick"))


def pytest_runtest_setup(item):
    if item.get_closest_marker("fenicsx") and not find_spec("dolfinx"):
        pytest.skip("DOLFINx is not installed")
    if item.get_closest_marker("torch") and not find_spec("torch"):
        pytest.skip("PyTorch is not installed")


@pytest.fixture(params=[pytest.param("fenicsx", marks=pytest.mark.fenicsx), "jax"])
def backend(request):
    return request.param


@pytest.fixture(scope="session")
def models():
    """Models by preset, backend and quality, kept so that tests share compiled code."""

    @functools.cache
    def model(preset="paper", backend=None, quality="default"):
        return eit.Model(eit.Setup.load(preset), backend, quality=quality)

    return model
