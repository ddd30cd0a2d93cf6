"""How many scans run at once, and on how many threads."""

import time
from itertools import accumulate
from pathlib import Path

import nibabel as nb
import pytest

from mrflow.app.run import resources
from mrflow.app.run.supervisor import Limits, supervise
from mrflow.app.run.worker import Outcome, Worker
from mrflow.io.derivatives.job import Job
from mrflow.io.derivatives.naming import ScanOutputs
from mrflow.io.inputs.targets import find_targets

VERSION_2 = {
    "proc/self/cgroup": "0::/job/step",
    "sys/fs/cgroup/job/cpu.max": "250000 100000",
    "sys/fs/cgroup/job/step/cpu.max": "max 100000",
    "sys/fs/cgroup/job/memory.max": str(2**29),
    "sys/fs/cgroup/job/step/memory.max": "max",
}
# A container sees its own cgroup at the top, whatever /proc calls it.
VERSION_1 = {
    "proc/self/cgroup": "3:cpu,cpuacct:/docker/abc\n4:memory:/docker/abc",
    "sys/fs/cgroup/cpu,cpuacct/cpu.cfs_quota_us": "300000",
    "sys/fs/cgroup/cpu,cpuacct/cpu.cfs_period_us": "100000",
    "sys/fs/cgroup/memory/memory.limit_in_bytes": str(2**29),
}
UNLIMITED = VERSION_1 | {"sys/fs/cgroup/cpu,cpuacct/cpu.cfs_quota_us": "-1"}


@pytest.mark.parametrize(("files", "cpus"), [(VERSION_1, 3), (VERSION_2, 3), (UNLIMITED, 16)])
def test_defaults_follow_affinity_and_cgroups(tmp_path, monkeypatch, files, cpus):
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(16), raising=False)
    monkeypatch.setattr("os.environ", {})
    for place, text in files.items():
        (tmp_path / place).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / place).write_text(text)
    assert (resources.available_cpus(tmp_path), resources.available_memory_gb(tmp_path)) == (cpus, 0.5)


@pytest.mark.parametrize(
    ("variables", "mb"),
    [
        ({"MEM_PER_NODE": 300, "CPUS_PER_TASK": 2}, 300),
        ({"MEM_PER_CPU": 100, "CPUS_PER_TASK": 3, "CPUS_ON_NODE": 6}, 300),
        ({"MEM_PER_CPU": 100, "CPUS_ON_NODE": 2, "MEM_PER_NODE": 0}, 200),
        ({"MEM_PER_CPU": 100}, 100),
    ],
)
def test_memory_follows_slurms_allocation(tmp_path, monkeypatch, variables, mb):
    monkeypatch.setattr("os.environ", {f"SLURM_{name}": str(value) for name, value in variables.items()})
    assert resources.available_memory_gb(tmp_path) == mb / 1024


def test_a_small_scan_is_planned_by_the_grid_of_its_template(phantom_files):
    alone = resources.estimate_memory_gb(phantom_files["image"])
    targets = find_targets(["MNI152NLin2009aSym:res-2", "MNI152NLin2009aSym"], [])
    one, two = (resources.estimate_memory_gb(phantom_files["image"], targets[:n]) for n in (1, 2))
    assert one == two > resources.estimate_memory_gb(targets[0].files.template.image) > alone


class Sleeper:
    """A worker that only notes when it ran, and with how many threads."""

    memory_gb = staticmethod(Worker.memory_gb)

    def __init__(self, log):
        self.log = log

    def process(self, job, threads):
        count = threads()
        for change in ("+1", "-1"):
            with self.log.open("a") as file:
                print(change, file=file)
            time.sleep(0.2)
        return Outcome("pass", [count])

    def clean_up(self, job):
        pass


@pytest.mark.parametrize(("side", "most", "threads"), [(100, 4, 1), (440, 2, 2), (1000, 1, 3)])
def test_memory_decides_how_many_scans_run_at_once(tmp_path, side, most, threads):
    def header_only(length):
        header = nb.Nifti1Header()
        header.set_data_shape((length,) * 3)
        (tmp_path / f"{length}.nii").write_bytes(header.binaryblock)
        return tmp_path / f"{length}.nii"

    jobs = [Job(header_only(side), ScanOutputs(Path(), f"sub-{n}_T1w"), "") for n in range(4)]
    limits = Limits(cpus=4, threads=3, memory_gb=2.5 * resources.estimate_memory_gb(header_only(440)))
    outcomes = dict(supervise(jobs, Sleeper(tmp_path / "log"), limits))
    assert max(accumulate(map(int, (tmp_path / "log").read_text().split()))) <= most
    assert outcomes.keys() == set(jobs) and outcomes[jobs[0]].reasons == [threads]
