"""What launchers leave in the environment, and what each process makes of it."""

import os
import subprocess
import sys
from types import SimpleNamespace

import pytest

from cases import assert_refused, run_eit
from eit_fenicsx import InputError, parallel

OPEN_MPI = {"OMPI_COMM_WORLD_RANK": "0", "OMPI_COMM_WORLD_SIZE": "2", "PMIX_RANK": "0"}
HYDRA = {"PMI_RANK": "0", "PMI_SIZE": "4", "MPI_LOCALNRANKS": "4"}
ONE_TASK = {"PMIX_RANK": "0", "SLURM_NTASKS": "1"}

own_mpich = pytest.mark.skipif(not parallel._has_own_mpich(), reason="needs pip's or conda's MPICH")


@pytest.fixture
def launch(monkeypatch):
    """Sets the variables, in a process that has not started MPI and has only these packages."""

    def launch(variables, *packages):
        monkeypatch.setattr(os, "environ", dict(variables))
        monkeypatch.setattr(parallel, "find_spec", lambda name: name in packages)
        monkeypatch.delitem(sys.modules, "mpi4py.MPI", raising=False)

    return launch


@pytest.mark.parametrize(
    "variables",
    [
        ONE_TASK,
        {"PMIX_RANK": "0"},
        {"PMI_RANK": "0", "PMI_SIZE": "1", "SLURM_NTASKS": "8"},
        OPEN_MPI | {"OMPI_COMM_WORLD_SIZE": "1"},
        {"SLURM_PROCID": "0", "SLURM_NTASKS": "8"},  # a batch script, with no launcher
    ],
)
def test_one_process_needs_no_mpi(launch, variables):
    launch(variables)
    assert parallel.world() is None


SEVERAL = [OPEN_MPI, HYDRA, {"PMIX_RANK": "1"}, ONE_TASK | {"SLURM_STEP_NUM_TASKS": "2"}]


@pytest.mark.parametrize("variables", SEVERAL)
def test_several_processes_need_mpi(launch, variables):
    launch(variables)
    with pytest.raises(InputError, match="needs mpi4py"):
        parallel.world()


@pytest.mark.parametrize("variables", SEVERAL)
def test_ranks_that_each_find_themselves_alone_are_refused(launch, monkeypatch, variables):
    launch(variables, "mpi4py")
    singleton = SimpleNamespace(COMM_WORLD=SimpleNamespace(size=1))
    monkeypatch.setattr(parallel, "mpi", lambda: singleton)
    with pytest.raises(InputError, match="another MPI"):
        parallel.world()


def test_tasks_without_mpi_get_a_note(tmp_path):
    result = run_eit("--version", cwd=tmp_path, env=os.environ | {"SLURM_PROCID": "1"})
    assert (result.returncode, result.stderr.count("each works alone")) == (0, 1)


@pytest.mark.fenicsx
@own_mpich
@pytest.mark.slow
def test_mpich_under_a_pmix_launcher(tmp_path):
    """Left to itself, it aborts as it starts, for one process as for several."""
    arguments = ("simulate", "--background", 1, "--quality", "paper", "-o", "v.csv")
    assert_refused(run_eit(*arguments, cwd=tmp_path, env=os.environ | OPEN_MPI), "another MPI")
    assert not any(tmp_path.iterdir())
    result = run_eit(*arguments, cwd=tmp_path, env=os.environ | ONE_TASK)
    assert result.returncode == 0, result.stderr


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ({}, "self,sm,tcp"),
        (HYDRA, "self,sm,tcp"),
        ({"UCX_TLS": "rc"}, "rc"),
        (HYDRA | {"MPI_LOCALNRANKS": "2"}, None),
        ({"PMI_RANK": "0", "SLURM_STEP_NUM_NODES": "2"}, None),
    ],
)
def test_condas_ucx_probes_the_network_only_across_nodes(launch, variables, expected):
    launch(variables)
    parallel._prepare_mpich()
    assert os.environ.get("UCX_TLS") == expected


@pytest.mark.fenicsx
@own_mpich
def test_ucx_is_set_before_mpi_starts():
    code = "import os, eit_fenicsx.parallel as p; p.mpi(); assert 'tcp' in os.environ['UCX_TLS']"
    environment = {name: value for name, value in os.environ.items() if name != "UCX_TLS"}
    subprocess.run([sys.executable, "-c", code], env=environment, check=True)
