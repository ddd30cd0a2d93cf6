"""mrflow's own steps, timed for `benchmarks.speed`. Each job imports only what it needs."""

import json
import sys
from contextlib import chdir
from importlib import import_module
from pathlib import Path
from typing import Any

from benchmarks.stopwatch import Stopwatch

_MOST_ITERATIONS = 500


def pipeline(image: str, mask: str, scratch: Path, repeats: int) -> None:
    """Each default interface in turn, with the files that it reads and writes."""
    from mrflow.interfaces.conform import Conform
    from mrflow.interfaces.derivatives import ExportImages
    from mrflow.interfaces.figures import DrawFigures
    from mrflow.interfaces.quality import AssessQuality
    from mrflow.interfaces.strip import IntracranialVolume
    from mrflow.io.images.template import load_atlas
    from mrflow.workflows.settings import Settings

    watch, stage = Stopwatch(), Settings.resolve().interface
    known: dict[str, Any] = {"source_file": image}

    def run(name: str, interface: Any, source: str, *results: str) -> None:
        """Give a step all that it takes, with `source` as its image, and call its own image `results`."""
        _given(interface, known | {"in_file": known[source]})
        (scratch / name).mkdir(exist_ok=True)
        with chdir(scratch / name), watch.step(name):
            outputs = interface.run().outputs.get_traitsfree()
        if name != "write":
            outputs.pop("volumes", None)
            known.update(outputs, **dict.fromkeys(results, outputs.get("out_file")))

    for _ in range(repeats):
        load_atlas.cache_clear()
        # The last round's lesions would pass for a tracing.
        known.pop("lesion_file", None)
        run("read", Conform(), "source_file", "conformed")
        run("skull strip", stage("skull_strip"), "conformed")
        run("noise", stage("noise"), "conformed")
        run("bias", stage("bias"), "conformed", "corrected_file")
        run("denoise", stage("denoise"), "corrected_file", "denoised_file", "preproc_file")
        run("structures", stage("structures"), "denoised_file")
        run("segment", stage("segment"), "denoised_file")
        run("regions", stage("regions"), "denoised_file")
        run("intracranial volume", IntracranialVolume(), "corrected_file")
        run("QC measures", AssessQuality(), "conformed")
        run("QC figures", DrawFigures(), "conformed")
        run("write", ExportImages(), "conformed")
    (scratch / "results.json").write_text(json.dumps(known))
    watch.report()


def floor(image: str, mask: str, scratch: Path, repeats: int) -> None:
    """What no algorithm can save: load the libraries, read the scan, and write `pipeline`'s results."""
    for library in ("mrflow", "bids", "nipype", "numba"):
        import_module(library)
    from mrflow.interfaces.derivatives import ExportImages
    from mrflow.io.images.nifti import load

    load(image)
    with chdir(scratch / "write"):
        _given(ExportImages(), _results(scratch)).run()


def registration(image: str, mask: str, scratch: Path, repeats: int) -> None:
    """Register `pipeline`'s results to the built-in template, and leave the two brains for the peers."""
    import nibabel as nb

    from mrflow.interfaces.registration import Register
    from mrflow.io.images.nifti import load, load_mask
    from mrflow.io.images.templateflow import BUILT_IN, find_space

    watch, known, template = Stopwatch(), _results(scratch), find_space(BUILT_IN).template
    known |= {"in_file": known["denoised_file"], "template": template}
    known.pop("lesion_file", None)
    for _ in range(repeats):
        with chdir(scratch), watch.step("registration"):
            _given(Register(), known).run()
    scan, fixed = load(known["in_file"]), load(template.image)
    nb.save(
        nb.Nifti1Image(scan.data * load_mask(known["mask_file"]), scan.grid.affine), scratch / "moving.nii"
    )
    nb.save(nb.Nifti1Image(fixed.data, fixed.grid.affine), scratch / "fixed.nii")
    watch.report()


def _results(scratch: Path) -> dict[str, Any]:
    return json.loads((scratch / "results.json").read_text())


def _given(interface: Any, known: dict[str, Any]) -> Any:
    """The interface, with all that it takes of what is known."""
    interface.inputs.trait_set(**{k: v for k, v in known.items() if k in interface.inputs.trait_names()})
    return interface


def pose_rof(image: str, mask: str, scratch: Path, repeats: int) -> None:
    """Store the brain's bounding box, with half its noise level as the weight of total variation."""
    import numpy as np

    from mrflow.algorithms.noise.wavelet import estimate_noise_wavelet
    from mrflow.algorithms.numerics.grid import bounding_box, crop
    from mrflow.io.images.nifti import load, load_mask

    scan, brain = load(image).data, load_mask(mask)
    weight = estimate_noise_wavelet(scan, brain) / 2
    np.savez(scratch / "rof.npz", image=crop(scan, bounding_box(brain)), weight=weight)


def match_rof(image: str, mask: str, scratch: Path, repeats: int) -> None:
    """Time the fewest iterations that leave no more energy than scikit-image's result has."""
    import numpy as np

    from mrflow.algorithms.numerics.tv import rof_energy, solve_rof

    problem, spacing = dict(np.load(scratch / "rof.npz")), (1.0, 1.0, 1.0)
    noisy, weight = problem["image"], float(problem["weight"])
    target = rof_energy(np.load(scratch / "rof_by_peer.npy"), noisy, weight, spacing)
    for iterations in range(1, _MOST_ITERATIONS):
        result = solve_rof(noisy, weight, spacing=spacing, iterations=iterations)
        if (energy := rof_energy(result, noisy, weight, spacing)) <= target:
            break
    else:
        sys.exit(f"{_MOST_ITERATIONS} iterations do not reach scikit-image's energy.")
    watch = Stopwatch()
    for _ in range(repeats):
        with watch.step("solve"):
            solve_rof(noisy, weight, spacing=spacing, iterations=iterations)
    watch.report(iterations=iterations, energy=energy / target)


JOBS = {job.__name__: job for job in (pipeline, floor, registration, pose_rof, match_rof)}

if __name__ == "__main__":
    name, image, mask, scratch, repeats = sys.argv[1:]
    JOBS[name](image, mask, Path(scratch), int(repeats))
