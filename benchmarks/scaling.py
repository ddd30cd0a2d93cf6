"""How the ``mrflow`` command scales with voxels, subjects and cores, printed as Markdown (Linux).

python -m benchmarks.scaling IMAGE
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import nibabel as nb
import numpy as np

from benchmarks.speed import tree_megabytes
from benchmarks.tables import figures, table
from mrflow.algorithms.numerics.separable import resize
from mrflow.app.parser import absolute_path, count
from mrflow.app.run.resources import estimate_memory_gb
from mrflow.io import load
from mrflow.io.inputs.targets import find_targets

PARTS = ("voxels", "subjects", "cores")


class Cost(NamedTuple):
    """Seconds on the clock and of CPU, and the peak MB of the command's processes if that was watched."""

    wall: float
    cpu: float
    memory: float


def run(dataset: Path, *options: str, cores: int = 1, watch_memory: bool = False) -> Cost:
    """Run the participant level on so many cores, into a new ``output`` beside the dataset."""
    output = dataset.with_name("output")
    shutil.rmtree(output, ignore_errors=True)
    allowed = sorted(os.sched_getaffinity(0))[:cores]
    command = [sys.executable, "-m", "mrflow", str(dataset), str(output), "participant", *options]
    unset = ("OMP_NUM_THREADS", "PYTHONDONTWRITEBYTECODE")
    environment = {name: value for name, value in os.environ.items() if name not in unset}
    before, started, peak = os.times(), time.perf_counter(), 0.0
    with tempfile.TemporaryFile("w+") as log:
        with subprocess.Popen(
            command,
            stdout=log,
            stderr=log,
            env=environment,
            preexec_fn=lambda: os.sched_setaffinity(0, allowed),
        ) as process:
            while watch_memory and process.poll() is None:
                peak = max(peak, tree_megabytes(process.pid))
                time.sleep(0.02)
        if process.returncode:
            log.seek(0)
            sys.exit(log.read())
    after = os.times()
    cpu = after.children_user + after.children_system - before.children_user - before.children_system
    return Cost(time.perf_counter() - started, cpu, peak)


def make_dataset(folder: Path, image: Path, subjects: int) -> Path:
    """A dataset whose subjects are all links to one file."""
    extension = ".nii.gz" if image.suffix == ".gz" else ".nii"
    for number in range(subjects):
        anat = folder / f"sub-{number}" / "anat"
        anat.mkdir(parents=True)
        (anat / f"sub-{number}_T1w{extension}").symlink_to(image)
    (folder / "dataset_description.json").write_text('{"Name": "Scaling", "BIDSVersion": "1.10.0"}')
    return folder


def resample(image: Path, factor: float, target: Path) -> int:
    """Write a head with about `factor` times the voxels, and return their number."""
    scan = load(image)
    shape = tuple(round(length * factor ** (1 / 3)) for length in scan.data.shape)
    affine = nb.affines.rescale_affine(
        scan.grid.affine, scan.data.shape, np.multiply(scan.spacing, scan.data.shape) / shape, shape
    )
    values = resize(scan.data * np.float32(4000 / scan.data.max()), shape).astype(np.int16)
    nb.save(nb.Nifti1Image(values, affine), target)
    return values.size


def voxels(options: argparse.Namespace, scratch: Path) -> str:
    """The head against the same head with more voxels, with every stage on, on one core."""
    rows, everything = [], ("--output-spaces", options.space, "--atlases", options.atlas)
    targets = find_targets([options.space], [options.atlas])
    for factor in (1, options.factor):
        image = scratch / f"times{factor}.nii.gz"
        size = resample(options.image, factor, image)
        dataset = make_dataset(scratch / f"times{factor}", image, 1)
        # Watching memory takes time, so that run is not timed. It also compiles what this size needs.
        memory, cost = run(dataset, *everything, watch_memory=True).memory, run(dataset, *everything)
        written = sum(path.stat().st_size for path in (scratch / "output").rglob("*")) / 2**20
        megabytes = (memory, 1024 * estimate_memory_gb(image, targets), written)
        rows.append([*(figures(v, 1) for v in (size / 1e6, cost.wall, cost.cpu)), *map(round, megabytes)])
    return table(
        ["million voxels", "wall s", "CPU s", "peak MB", "MB that mrflow plans for", "MB written"], rows
    )


def subjects(options: argparse.Namespace, scratch: Path) -> str:
    """One subject's run in a dataset of one and in a large one, on one core."""
    rows = []
    for size in (1, options.subjects):
        dataset = make_dataset(scratch / f"subjects{size}", options.image, size)
        cost = min(run(dataset, "--participant-label", "0") for _ in range(options.repeats))
        rows.append([f"{size:,}", figures(cost.wall, 1), figures(cost.cpu, 1)])
    return table(["subjects in the dataset", "wall s for one of them", "CPU s"], rows)


def cores(options: argparse.Namespace, scratch: Path) -> str:
    """A batch on one core and on two."""
    if len(os.sched_getaffinity(0)) < 2:
        return "The batch needs two cores."
    dataset = make_dataset(scratch / "batch", options.image, options.batch)
    run(dataset, "--participant-label", "0")
    costs = {number: run(dataset, cores=number) for number in (1, 2)}
    rows = [
        [number, figures(cost.wall, 1), figures(cost.cpu, 1), figures(costs[1].wall / cost.wall, 2)]
        for number, cost in costs.items()
    ]
    return table(["cores", f"wall s for {options.batch} scans", "CPU s", "speed-up"], rows)


def main(arguments: Sequence[str] | None = None) -> None:
    """Print a table for each part."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("image", type=absolute_path, help="a T1w head, best at 1 mm")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS, help="the parts to measure")
    parser.add_argument("--space", default="MNI152NLin2009cAsym:res-2", help="default: %(default)s")
    parser.add_argument("--atlas", default="CerebrA", help="default: %(default)s")
    parser.add_argument("--factor", type=count, default=10, help="how many times the voxels (default: 10)")
    parser.add_argument("--subjects", type=count, default=10_000, help="the large dataset (default: 10000)")
    parser.add_argument("--batch", type=count, default=12, help="scans in the batch (default: 12)")
    parser.add_argument("--repeats", type=count, default=3, help="runs of one subject; the fastest counts")
    options = parser.parse_args(arguments)
    for part in (voxels, subjects, cores):
        if part.__name__ in options.only:
            with tempfile.TemporaryDirectory() as scratch:
                print(f"{part.__doc__}\n\n{part(options, Path(scratch))}\n", flush=True)


if __name__ == "__main__":
    main()
