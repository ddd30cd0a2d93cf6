"""Voxel-based morphometry: from a finished output folder to a statistical map, with nilearn.

python workflows/vbm.py OUT participants.tsv RESULTS --space MNI152NLin2009aSym:res-2 --test age
"""

import json
import math
from argparse import ArgumentParser
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from nilearn.image import math_img, mean_img
from nilearn.maskers import NiftiMasker
from nilearn.mass_univariate import permuted_ols

from mrflow.errors import InputError, MrflowError
from mrflow.io.text import read_table

# Only voxels with this much tissue in the mean map are tested: elsewhere the variance is near zero.
_LEAST_TISSUE = 0.1
_MISSING = (None, "", "n/a")


def find_maps(folder: Path, space: str, tissue: str, match: str) -> dict[str, Path]:
    """Each person's modulated map. A scan that failed has none."""
    ending = (
        f"_space-{space.replace(':cohort-', '+').replace(':', '_')}_label-{tissue}_desc-modulated_probseg"
    )
    maps: dict[str, Path] = {}
    for path in sorted(folder.glob(f"sub-*/**/sub-*{ending}.nii.gz")):
        if match in path.name and maps.setdefault(path.name.split("_")[0], path) != path:
            raise InputError(f"{path.name} is a person's second scan. Pick one each, as by --match ses-1_.")
    if not maps:
        raise InputError(f"{folder} has no *{ending}.nii.gz. Run mrflow with --output-spaces {space}.")
    return maps


def read_qc(path: Path) -> dict[str, Any]:
    """The QC record of the scan that a map came from."""
    qc_file = path.with_name(f"{path.name.partition('_space-')[0]}_desc-qc_T1w.json")
    return json.loads(qc_file.read_text())


def read_people(path: Path) -> dict[str, dict[str, str]]:
    """Each person's row of the table."""
    rows: dict[str, dict[str, str]] = {}
    for row in read_table(path):
        if (person := row.get("participant_id")) and rows.setdefault(person, row) != row:
            raise InputError(f"{path} has two different rows for {person}. Keep one.")
    return rows


def encode(name: str, values: list[Any]) -> dict[str, np.ndarray]:
    """The regressors of a column: its numbers, or an indicator of each level but the first."""
    numbers = np.array([*map(_number, values)])
    if np.isfinite(numbers).all():
        return {name: numbers}
    if np.isfinite(numbers).any():
        odd = values[np.isfinite(numbers).argmin()]
        raise InputError(f"The column {name} mixes numbers with text, such as {odd!r}. Use one kind.")
    first, *others = sorted(set(values))
    return {f"{name}: {level} - {first}": np.array([v == level for v in values], float) for level in others}


def _number(value: Any) -> float:
    try:
        return float(value)
    except ValueError:
        return math.nan


def make_design(people: dict[str, dict[str, Any]], test: str, covariates: Sequence[str]) -> dict[str, Any]:
    """The regressors by name, with the tested one first."""
    columns = [encode(name, [person[name] for person in people.values()]) for name in (test, *covariates)]
    if len(columns[0]) != 1:
        raise InputError(f"The column {test} must hold numbers, or the names of exactly two groups.")
    design = {name: values for column in columns for name, values in column.items()}
    matrix = np.column_stack([np.ones(len(people)), *design.values()])
    if test in covariates or not len(people) > np.linalg.matrix_rank(matrix) == matrix.shape[1]:
        raise InputError(f"{len(people)} people cannot tell {', '.join(design)} and the mean apart.")
    return design


def run(options: Any) -> None:
    """Test one column at every voxel, and write the maps and the design."""
    maps = find_maps(options.folder, options.space, options.tissue, options.match)
    rows = read_people(options.participants)
    people, wanted = {}, [options.test, *options.covariates]
    for person in sorted({*maps, *rows}):
        record = read_qc(maps[person]) if person in maps else {}
        known = record | rows[person] if record and person in rows else {}
        if lacking := [name for name in wanted if known.get(name) in _MISSING]:
            print(f"{person} is left out: no {lacking[0] if known else 'row' if person in maps else 'map'}.")
            continue
        if record["status"] == "warn":
            print(f"{person} is included with a warning: {' '.join(record['warnings'])}")
        people[person] = known
    if not people:
        raise InputError(f"Nobody has a map, a participant_id in the table, and {', '.join(wanted)}.")
    design, files = make_design(people, options.test, options.covariates), [maps[p] for p in people]

    mask = math_img(f"mean > {_LEAST_TISSUE}", mean=mean_img(files, copy_header=True))
    masker = NiftiMasker(mask, smoothing_fwhm=options.fwhm, standardize=None, dtype="float32").fit()
    data = np.vstack([masker.transform(file) for file in files])
    tested, *confounds = design.values()
    found = permuted_ols(
        tested[:, None],
        data,
        np.column_stack(confounds) if confounds else None,
        n_perm=options.permutations,
        random_state=0,
        output_type="dict",
    )

    options.results.mkdir(parents=True, exist_ok=True)
    mask.to_filename(options.results / "mask.nii.gz")
    for name, key in (("t", "t"), ("logp_fwe", "logp_max_t")):
        masker.inverse_transform(found[key][0].astype("f4")).to_filename(options.results / f"{name}.nii.gz")
    table = [["participant_id", *design], *zip(people, *design.values(), strict=True)]
    (options.results / "design.tsv").write_text("".join("\t".join(map(str, row)) + "\n" for row in table))
    count = np.count_nonzero(found["logp_max_t"] > -np.log10(0.05))
    print(f"{next(iter(design))} in {len(people)} people: {count} voxels at a family-wise p < 0.05.")


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the analysis."""
    parser = ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="mrflow's output folder")
    parser.add_argument("participants", type=Path, help="a TSV file with the column participant_id")
    parser.add_argument("results", type=Path, help="a folder for the maps")
    parser.add_argument("--space", required=True, help="as it was given to --output-spaces")
    parser.add_argument("--test", required=True, help="a column of numbers, or of two groups")
    parser.add_argument(
        "--covariates",
        nargs="*",
        default=["volume_intracranial_ml"],
        help="columns, or keys of the QC files, to adjust for (default: volume_intracranial_ml)",
    )
    parser.add_argument("--tissue", choices=("GM", "WM"), default="GM")
    parser.add_argument("--match", default="", help="take only the scans with this text in their names")
    parser.add_argument("--fwhm", type=float, default=8.0, help="of the smoothing, in mm (default: 8)")
    parser.add_argument("--permutations", type=int, default=5000, help="(default: 5000)")
    options = parser.parse_args(arguments)
    if options.permutations < 1:
        parser.error("--permutations must be at least 1")
    try:
        run(options)
    except MrflowError as error:
        parser.error(str(error))


if __name__ == "__main__":
    main()
