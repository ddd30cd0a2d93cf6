"""Rank the methods of each stage on BrainWeb and on real heads, changing one stage at a time."""

import argparse
import logging
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np

from benchmarks.brainweb import field_error, tissue_dice
from benchmarks.scoring import PAIRS
from benchmarks.tables import figures, table
from mrflow.algorithms import d2
from mrflow.io.images.nifti import load
from mrflow.stages import STAGES
from mrflow.workflows import Settings, init_anat_wf

# The last stage comes first, so that each run finds the stages before it in Nipype's cache.
_STAGES = ("segment", "denoise", "bias")
# The scan that is timed comes last, when the kernels are loaded.
_SCANS = {"heads": (*PAIRS["retest"], "conformed"), "brainweb": ("n5rf40",)}
# Only a bias method is ranked on the scans with a strong coil, and on the child.
_BIAS_SCANS = {"brainweb": ("n3coil",), "heads": (*PAIRS["prescan"], "child")}

Scores = dict[str, Any]


def run_stages(image: Path, mask: Path | None, folder: Path, **methods: str) -> tuple[dict, dict[str, float]]:
    """Run the workflow as far as the segmentation; return each node's outputs and CPU seconds, by name.

    A node is not run again if `folder` holds its result for the same inputs.
    """
    workflow = init_anat_wf(settings=Settings.resolve(None, **methods), supplied_mask=mask is not None)
    workflow.inputs.inputnode.in_file = image
    if mask:
        workflow.inputs.inputnode.mask_file = mask
    graph, last = workflow._graph, workflow.get_node("segment")
    workflow.remove_nodes(list(set(graph) - nx.ancestors(graph, last) - {last}))
    workflow.base_dir = str(folder)
    workflow.config["execution"].update(
        crashdump_dir=str(folder), create_report=False, remove_unnecessary_outputs=False
    )
    seconds: dict[str, float] = {}

    def clock(node: Any, status: str) -> None:
        seconds[node.name] = time.process_time() - (0 if status == "start" else seconds[node.name])

    done = workflow.run("Linear", {"status_callback": clock})
    return {node.name: node.result.outputs for node in done}, seconds


def _find(folder: Path, scan: str, ending: str) -> Path | None:
    return next(folder.glob(f"sub-*/**/sub-{scan}_{ending}.nii.gz"), None)


def _score(outputs: dict, truth: Path, scan: str) -> Scores:
    """The GM and WM volumes, and the errors for which `truth` has a reference."""
    maps = map(load, outputs["segment"].probseg_files[:2])
    scores: Scores = {"volumes": np.array([m.data.sum(dtype=float) * np.prod(m.spacing) for m in maps])}
    if path := _find(truth, scan, "dseg"):
        found, labels = (load(file).data.astype(np.uint8) for file in (outputs["segment"].dseg_file, path))
        scores["dice"] = tissue_dice(found, labels)
    if path := _find(truth, scan, "desc-biasfield_T1w"):
        true = load(path).data
        scores["field"] = field_error(load(outputs["bias"].field_file).data, true, true > 0)
    if path := _find(truth, scan, "desc-preproc_T1w"):
        true = load(path).data
        scores["image"] = d2(load(outputs["denoise"].out_file).data[true > 0], true[true > 0])
    return scores


def measure(dataset: Path, scan: str, stages: Sequence[str]) -> Iterator[tuple[str, str, Scores]]:
    """Each stage's methods with their scores on one scan. It gets the dataset's mask, if there is one."""
    image = _find(dataset, scan, "T1w")
    if not image:
        raise SystemExit(f"{dataset} has no sub-{scan}_T1w.nii.gz.")
    mask = _find(dataset / "derivatives" / "masks", scan, "desc-brain_mask")
    with tempfile.TemporaryDirectory() as folder:

        def run(**methods: str) -> tuple[Scores, dict[str, float]]:
            print(scan, *methods.items(), file=sys.stderr)
            outputs, seconds = run_stages(image, mask, Path(folder), **methods)
            for stage in methods or stages:
                for warning in outputs[stage].warnings:
                    print(f"  {warning}", file=sys.stderr)
            return _score(outputs, dataset / "derivatives" / "truth", scan), seconds

        default = run()
        for stage in stages:
            for name in STAGES[stage].methods:
                scores, seconds = default if name == STAGES[stage].default else run(**{stage: name})
                yield stage, name, scores | {"seconds": seconds[stage]}


def _disagreement(scans: dict[str, Scores], pair: str) -> str:
    first, second = (scans[scan]["volumes"] for scan in PAIRS[pair])
    return figures(np.max(200 * np.abs(first - second) / (first + second)), 1)


def _row(stage: str, scans: dict[str, Scores], default: dict[str, Scores]) -> dict[str, Any]:
    simulated = scans["n5rf40"]
    row = {
        "`n5rf40` Dice GM / WM / CSF": simulated["dice"],
        "FreeSurfer Dice GM / WM": scans["conformed"]["dice"][:2],
        "two visits, %": _disagreement(scans, "retest"),
    }
    if stage == "denoise":
        row["image error"] = figures(simulated["image"], 2)
    if stage == "bias":
        change = 100 * (scans["child"]["volumes"][1] / default["child"]["volumes"][1] - 1)
        row |= {
            "`n3coil` Dice GM / WM": scans["n3coil"]["dice"][:2],
            "field error, %, `n5rf40` / `n3coil`": figures([simulated["field"], scans["n3coil"]["field"]], 1),
            "scanner's correction, %": _disagreement(scans, "prescan"),
            "child's WM, %": f"{change:+.0f}",
        }
    return row | {"CPU s": figures(simulated["seconds"], 1)}


def _table(stage: str, methods: dict[str, dict[str, Scores]]) -> str:
    def merit(name: str) -> float:
        return np.mean([scores["dice"][:2] for scores in methods[name].values() if "dice" in scores])

    default = methods[STAGES[stage].default]
    rows = {name: _row(stage, methods[name], default) for name in sorted(methods, key=merit, reverse=True)}
    header = [f"`--{stage}`", *rows[STAGES[stage].default]]
    return table(header, ([f"`{name}`", *row.values()] for name, row in rows.items()))


def main(arguments: Sequence[str] | None = None) -> None:
    """Print a table a stage, best method first."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.ranking", description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds the datasets brainweb and heads")
    parser.add_argument("--stages", nargs="+", choices=_STAGES, default=_STAGES)
    options = parser.parse_args(arguments)
    logging.getLogger("nipype.workflow").setLevel(logging.WARNING)
    stages = [stage for stage in _STAGES if stage in options.stages]
    results: dict[str, dict[str, dict[str, Scores]]] = {stage: {} for stage in stages}
    for datasets, chosen in [(_SCANS, stages), *([(_BIAS_SCANS, ["bias"])] if "bias" in stages else [])]:
        for dataset, scans in datasets.items():
            for scan in scans:
                for stage, name, scores in measure(options.data.absolute() / dataset, scan, chosen):
                    results[stage].setdefault(name, {})[scan] = scores
    print("\n\n".join(_table(stage, results[stage]) for stage in reversed(stages)))


if __name__ == "__main__":
    main()
