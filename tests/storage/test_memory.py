import pytest

import eit_fenicsx as eit
from eit_fenicsx.storage import memory


@pytest.mark.parametrize(
    ("line", "mount", "name", "unlimited"),
    [
        ("0::/slurm/job_7/step_0", "", "memory.max", "max"),
        ("4:hugetlb,memory:/slurm/job_7/step_0", "memory", "memory.limit_in_bytes", str(2**63)),
    ],
)
def test_the_limit_of_a_job_above_the_process(tmp_path, monkeypatch, line, mount, name, unlimited):
    limits = {"": unlimited, "slurm/job_7": 2 * 10**8, "slurm/job_7/step_0": unlimited}
    for group, limit in (limits | {"slurm/job_8": 10**8}).items():
        (tmp_path / mount / group).mkdir(parents=True, exist_ok=True)
        (tmp_path / mount / group / name).write_text(f"{limit}\n")
    (tmp_path / "own").write_text(f"5:cpu:/slurm/job_8\n{line}\n")
    monkeypatch.setattr(memory, "_OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(memory, "_GROUP_ROOT", tmp_path)
    memory.check_memory(1.9e8, "This", "")
    with pytest.raises(eit.InputError, match=r"may use 0\.2 GB"):
        memory.check_memory(2.1e8, "This", "")
