"""Time mrflow and its peers on one T1w scan and the same cores, and print the ratios as Markdown (Linux).

Every measurement is a process of its own. This one stays light, since a child starts with its parent's peak.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import sysconfig
import tempfile
import time
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

from benchmarks.peers import PEERS
from benchmarks.stopwatch import megabytes
from benchmarks.tables import figures, table
from mrflow.app.parser import absolute_path, count

PARTS = ("command", "space", "stages", "registration", *PEERS)
ANTS_STEPS = ("ANTs DenoiseImage", "ANTs N4", "ANTs Atropos")
ANTS_CHAINS = {"ANTs, three steps": ANTS_STEPS, "ANTs, with SyN": (*ANTS_STEPS, "ANTs quick SyN")}
PEERS_OF_STAGE = {
    "skull strip": ("deepbet", "ROBEX"),
    "bias": ("ANTs N4", "SimpleITK N4"),
    "denoise": ("ANTs DenoiseImage", "scikit-image TV"),
    "segment": ("ANTs Atropos",),
    "registration": ("greedy", "ANTs quick SyN"),
}
STAGES = (
    *("read", "skull strip", "noise", "bias", "denoise", "structures", "segment", "regions"),
    *("intracranial volume", "QC measures", "QC figures", "write"),
)
LEGEND = """\
Wall seconds. For mrflow, cold is the first run, which compiles, and warm the median of {repeats} more.
The commands get as many again after each of ANTs' parts, since a machine's speed drifts over minutes.
For a peer, cold includes its import, and warm is one call. The ratio is of a row's warm time to mrflow's.
Memory is the peak resident size; for the command, that of its processes together, shared pages counted once.
mrflow's stages include their files, and denoise the whole head. ANTs and scikit-image get the mask's box.
The floor loads Nipype, pybids and numba, reads the scan, and writes the images."""

_THREAD_LIMITS = ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "ITK_GLOBAL_DEFAULT_NUMBER_OF_THREADS")
_MRFLOW = str(Path(sysconfig.get_path("scripts")) / "mrflow")
_NAN = float("nan")


class Timing(NamedTuple):
    """Seconds and MB; NaN for what was not measured."""

    cold: float
    warm: float
    memory: float


class Bench:
    """The measurements on one set of cores."""

    def __init__(self, options: argparse.Namespace, cores: Sequence[int], scratch: Path) -> None:
        self.options, self.cores, self.scratch = options, cores, scratch
        self.timings: dict[str, Timing] = {}
        self.notes: list[str] = []
        self._commands: dict[str, tuple[tuple[str, ...], list[float]]] = {}
        self._environment = os.environ | dict.fromkeys(_THREAD_LIMITS, str(len(cores)))
        self._environment |= {"TMPDIR": str(scratch), "OPENBLAS_NUM_THREADS": "1"}
        self._environment.pop("PYTHONDONTWRITEBYTECODE", None)

    def measure(self, part: str) -> None:
        """Add one of `PARTS`. Raises `RuntimeError` if a process fails."""
        if part == "command":
            self._command()
        elif part == "space":
            self._add_command("space", "--output-spaces", self.options.space)
        elif part == "registration":
            self._registration()
        elif part == "stages":
            self._stages()
        elif part == "skimage":
            self._total_variation()
        else:
            self._peer(part)
        if part in ("ants", "syn"):
            self._time_commands(*self._commands)

    def _command(self) -> None:
        self._add_command("command", cold=self._forget_kernels())
        self._add_command("no regions", "--regions", "none")
        self.timings["help"] = self._whole_process([_MRFLOW, "--help"])

    def _run_command(self, options: Sequence[str], *, watch_memory: bool = False) -> tuple[float, float]:
        output = self.scratch / "output"
        shutil.rmtree(output, ignore_errors=True)
        command = [_MRFLOW, self._dataset, output, "participant", "--nprocs", len(self.cores), *options]
        return self._run(command, watch_memory=watch_memory)[:2]

    @cached_property
    def _dataset(self) -> Path:
        dataset = self.scratch / "dataset"
        (dataset / "sub-01" / "anat").mkdir(parents=True, exist_ok=True)
        (dataset / "dataset_description.json").write_text('{"Name": "Speed", "BIDSVersion": "1.10.0"}')
        extension = ".nii.gz" if self.options.image.suffix == ".gz" else ".nii"
        shutil.copyfile(self.options.image, dataset / "sub-01" / "anat" / f"sub-01_T1w{extension}")
        return dataset

    def _add_command(self, name: str, *options: str, cold: bool = False) -> None:
        first = self._run_command(options)[0]
        # Watching memory takes time, so that run is not timed.
        memory = self._run_command(options, watch_memory=True)[1]
        self.timings[name] = Timing(first if cold else _NAN, _NAN, memory)
        self._commands[name] = options, []
        self._time_commands(name)

    def _time_commands(self, *names: str) -> None:
        """Run these commands in turn, and bring their medians up to date."""
        for name in names * self.options.repeats:
            options, seconds = self._commands[name]
            seconds.append(self._run_command(options)[0])
            self.timings[name] = self.timings[name]._replace(warm=median(seconds))

    def _stages(self) -> None:
        cold = self._ask(self._job("pipeline", 1)) if self._forget_kernels() else {}
        for stage, (_, *runs) in self._ask(self._job("pipeline", 1 + self.options.repeats)).items():
            self.timings[stage] = _summarise(runs, cold[stage][0][0] if cold else _NAN)
        self.timings["floor"] = self._whole_process(self._job("floor", 1))

    def _registration(self) -> None:
        if "floor" not in self.timings:
            self._ask(self._job("pipeline", 1))
        _, *runs = self._ask(self._job("registration", 1 + self.options.repeats))["registration"]
        self.timings["registration"] = _summarise(runs, _NAN)

    def _total_variation(self) -> None:
        self._run(self._job("pose_rof", 1))
        self._peer("skimage")
        found = self._ask(self._job("match_rof", self.options.repeats))
        self.timings["solver"] = _summarise(found["solve"], _NAN)
        self.notes.append(
            f"At equal energy: {found['iterations']} iterations leave {found['energy']:.4f} of the ROF "
            "energy at which scikit-image stops."
        )

    def _peer(self, name: str) -> None:
        if name in ("greedy", "syn") and "registration" not in self.timings:
            self._registration()
        files = (self.options.image, self.options.mask, self.scratch)
        steps = self._ask([self.options.peer_python, "-m", "benchmarks.peers", name, *files])
        start = steps.pop("import")[0][0]
        self.timings |= {step: _summarise(runs[-1:], start + runs[0][0]) for step, runs in steps.items()}
        for title, names in ANTS_CHAINS.items():
            if steps.keys() & set(names) and self.timings.keys() >= set(names):
                chain = [self.timings[step] for step in names]
                seconds = sum(step.warm for step in chain)
                self.timings[title] = Timing(start + seconds, seconds, max(s.memory for s in chain))

    def _forget_kernels(self) -> bool:
        """Give later processes an empty store of kernels, unless only warm runs are wanted."""
        if not self.options.warm_only:
            self._environment["NUMBA_CACHE_DIR"] = tempfile.mkdtemp(dir=self.scratch)
            self._environment.pop("MRFLOW_PORTABLE_KERNELS", None)
        return not self.options.warm_only

    def _job(self, name: str, repeats: int) -> list[Any]:
        files = (self.options.image, self.options.mask, self.scratch)
        return [sys.executable, "-m", "benchmarks.stages", name, *files, repeats]

    def _whole_process(self, command: Sequence[Any]) -> Timing:
        return Timing(_NAN, median(self._run(command)[0] for _ in range(self.options.repeats)), _NAN)

    def _ask(self, command: Sequence[Any]) -> dict[str, Any]:
        return json.loads(self._run(command)[2].splitlines()[-1])

    def _run(self, command: Sequence[Any], *, watch_memory: bool = False) -> tuple[float, float, str]:
        """A process's seconds, the peak MB of its tree if watched, and what it printed."""
        printed, errors, peak = self.scratch / "stdout", self.scratch / "stderr", 0.0
        with printed.open("w") as stdout, errors.open("w") as stderr:
            started = time.perf_counter()
            with subprocess.Popen(
                [str(word) for word in command],
                stdout=stdout,
                stderr=stderr,
                cwd=Path(__file__).parents[1],
                env=self._environment,
                preexec_fn=lambda: os.sched_setaffinity(0, self.cores),
            ) as process:
                while watch_memory and process.poll() is None:
                    peak = max(peak, tree_megabytes(process.pid))
                    time.sleep(0.005)
            seconds = time.perf_counter() - started
        if process.returncode:
            last = (errors.read_text() + printed.read_text()).strip().splitlines()[-2:]
            raise RuntimeError(f"exit status {process.returncode}: {' '.join(map(str.strip, last))}")
        return seconds, peak, printed.read_text()


def tree_megabytes(pid: int) -> float:
    """The memory of a process and its descendants, with the pages that they share counted once."""
    total, folder = 0.0, Path(f"/proc/{pid}")
    with suppress(OSError):
        total = megabytes(folder / "smaps_rollup", "Pss")
        for children in folder.glob("task/*/children"):
            total += sum(tree_megabytes(int(child)) for child in children.read_text().split())
    return total


def _summarise(runs: Sequence[Sequence[float]], cold: float) -> Timing:
    return Timing(cold, median(seconds for seconds, _ in runs), max(memory for _, memory in runs))


def ratio_table(timings: dict[str, Timing]) -> str:
    """Each of mrflow's timings, followed by those that it is compared with."""
    groups = [
        ("whole command", "command", ("ANTs, three steps", "floor")),
        ("`--regions none`", "no regions", ("ANTs, three steps",)),
        ("`--output-spaces`", "space", ("ANTs, with SyN",)),
        ("`--help`", "help", ()),
        *((stage, stage, PEERS_OF_STAGE.get(stage, ())) for stage in (*STAGES, "registration")),
        ("TV at equal energy", "solver", ("scikit-image TV",)),
    ]
    rows = []
    for title, ours, others in groups:
        for name in (ours, *others):
            if timing := timings.get(name):
                ratio = timing.warm / timings[ours].warm if ours in timings else _NAN
                cells = (figures(timing[:2], 2), figures(ratio, 2), figures(timing.memory, 0))
                rows.append([title, "mrflow" if name == ours else name, *cells])
    return table(["task", "by", "cold / warm, s", "ratio", "peak MB"], rows)


def _parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed", description=__doc__.splitlines()[0])
    add = parser.add_argument
    add("image", type=absolute_path, help="a T1w scan of a whole head")
    add("mask", type=absolute_path, help="its brain mask, for the peers that need one")
    add(
        "--peer-python", default=sys.executable, help="the interpreter that has the peers (default: this one)"
    )
    add("--parts", nargs="+", choices=PARTS, default=PARTS, help="what to measure (default: all)")
    add("--space", default="MNI152NLin2009cAsym:res-2", help="for --output-spaces (default: %(default)s)")
    add("--threads", nargs="+", type=count, default=[1, 2], help="numbers of cores (default: 1 2)")
    add("--repeats", type=count, default=3, help="warm runs of mrflow (default: 3)")
    add("--warm-only", action="store_true", help="leave out the runs that compile")
    options = parser.parse_args(arguments)
    for path in (options.image, options.mask):
        if not path.is_file():
            parser.error(f"{path} is not a file")
    if not (python := shutil.which(options.peer_python)):
        parser.error(f"{options.peer_python} is not a program")
    options.peer_python = Path(python).absolute()
    if max(options.threads) > (cores := len(os.sched_getaffinity(0))):
        parser.error(f"--threads can be at most {cores} here")
    return options


def main(arguments: Sequence[str] | None = None) -> int:
    """Print a table for each number of cores. Returns 1 if some part could not be measured."""
    options, status = _parse(arguments), 0
    print(LEGEND.format(repeats=options.repeats))
    for threads in options.threads:
        with tempfile.TemporaryDirectory(prefix="mrflow-speed-") as scratch:
            bench = Bench(options, sorted(os.sched_getaffinity(0))[:threads], Path(scratch))
            for part in dict.fromkeys(options.parts):
                # It takes minutes, so it runs only where it is fastest.
                if part == "robex" and threads != max(options.threads):
                    continue
                print(f"Measuring {part} on {threads}", file=sys.stderr, flush=True)
                try:
                    bench.measure(part)
                except RuntimeError as error:
                    bench.notes.append(f"Not measured: {part} ({error}).")
                    status = 1
        heading = f"\n### {threads} core{'s' * (threads > 1)}"
        print(heading, ratio_table(bench.timings), *bench.notes, sep="\n\n", flush=True)
    return status


if __name__ == "__main__":
    sys.exit(main())
