"""The files at the top of the output folder, which make it a BIDS derivative dataset."""

import hashlib
import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from mrflow import __version__
from mrflow.errors import InputError, SetupError
from mrflow.io.atomic import locked, write_atomically, write_json
from mrflow.io.derivatives.job import Job
from mrflow.io.derivatives.ledger import is_of_another_image, read_record
from mrflow.io.derivatives.links import link_to
from mrflow.io.text import read_json
from mrflow.io.wording import list_some

# The validator does not match "*_desc-qc_*" in a name that has further entities.
_IGNORED = (
    "*.html",
    "*desc-qc*",
    "figures",
    "figures/",
    "group_*",
    "logs/",
    "layout_config.json",
    "*_xfm.*",
    "*_morph.*",
)
# pybids gives an image the keys of every JSON file whose entities are among its own. It takes further
# entities from layout_config.json, and these keep apart the files that have nothing to do with each other.
_TABLE_ENTITY = {"name": "table", "pattern": r"/(group)_[^/]*$"}
_GRID_ENTITY = {
    "name": "grid",
    "pattern": r"/(sub-[^/]+?)(?:_(?:atlas|label|desc)-[^/_]+)*_(?:mask|dseg|probseg)\.[^/]*$",
}
_NAME = "mrflow derivatives"
_LABELS = "index\tname\tabbreviation\n1\tGray Matter\tGM\n2\tWhite Matter\tWM\n3\tCerebrospinal Fluid\tCSF\n"


def check_outside(folder: Path, bids_dir: Path, role: str) -> None:
    """Refuse a folder to write in that is the dataset itself, or lies among its scans."""
    inner, dataset = Path(os.path.realpath(folder)), bids_dir.resolve()
    if inner == dataset or (
        inner.is_relative_to(dataset) and inner.relative_to(dataset).parts[0].startswith("sub-")
    ):
        raise SetupError(
            f"The {role} folder {folder} is {'' if inner == dataset else 'among the scans of '}the input "
            f"dataset. Choose another, such as {bids_dir / 'derivatives' / 'mrflow'}."
        )


def check_output(output_dir: Path) -> None:
    """Refuse a folder that holds another dataset."""
    path = output_dir / "dataset_description.json"
    description = read_record(path)
    if description and "'mrflow'" not in str(description.get("GeneratedBy")):
        raise SetupError(
            f"The output folder {output_dir} holds a dataset that mrflow did not make "
            f"({description.get('Name', 'without a name')}). Choose another, such as {output_dir / 'mrflow'}."
        )


def check_same_dataset(output_dir: Path, bids_dir: Path, jobs: Sequence[Job]) -> list[str]:
    """Refuse to replace another dataset's results; and say so if this one only joins them.

    Datasets are told apart by name: one may move, and in a container all have the same path.
    """
    earlier = read_record(output_dir / "dataset_description.json").get("Name", _NAME)
    if earlier == _NAME or _name_after(bids_dir) in (None, earlier):
        return []
    holds = f"The output folder {output_dir} holds {earlier}, and {bids_dir} has another name."
    if taken := [job.outputs.name for job in jobs if is_of_another_image(job)]:
        raise SetupError(
            f"{holds} These results came from other images, and would be lost: {list_some(taken)}. "
            "Choose another output folder, or remove those subjects from this one."
        )
    return [f"{holds} Unless it was renamed, the group level will mix two datasets."]


def name_links(output_dir: Path, folders: Sequence[tuple[str, Path]]) -> dict[str, Path]:
    """A name for each folder in BIDS URIs: the one given with it, unless that means another folder."""
    known = {"raw": ""} | read_record(output_dir / "dataset_description.json").get("DatasetLinks", {})
    links = {}
    for name, folder in folders:
        uri = link_to(folder, output_dir)
        is_free = known.setdefault(name, uri) in (uri, folder.as_uri())
        links[name if is_free else name + hashlib.sha256(uri.encode()).hexdigest()[:8]] = folder
    return links


def prepare_output(output_dir: Path, links: Mapping[str, Path], jobs: Sequence[Job] = ()) -> None:
    """Write the files that `jobs` share. `links` are the datasets that BIDS URIs name."""
    path = output_dir / "dataset_description.json"
    try:
        with locked(output_dir / "logs" / "state" / "dataset.lock"):
            earlier = read_record(path)
            # An earlier run's scans may have had their masks from a dataset that this run does not use.
            known = earlier.get("DatasetLinks", {})
            description = {
                "Name": ("raw" in links and _name_after(links["raw"])) or earlier.get("Name", _NAME),
                "BIDSVersion": "1.10.0",
                "DatasetType": "derivative",
                "GeneratedBy": [{"Name": "mrflow", "Version": __version__}],
                "DatasetLinks": known | {name: link_to(folder, output_dir) for name, folder in links.items()},
            }
            write_json(path, description)
            write_atomically(output_dir / "dseg.tsv", _LABELS)
            _configure_pybids(output_dir / "layout_config.json", jobs)
            ignore = output_dir / ".bidsignore"
            lines = ignore.read_text(errors="replace").splitlines() if ignore.exists() else []
            write_atomically(ignore, "".join(f"{line}\n" for line in dict.fromkeys([*lines, *_IGNORED])))
    except OSError as error:
        raise SetupError(f"The output folder {output_dir} cannot be written: {error.strerror}.") from error


def _configure_pybids(path: Path, jobs: Sequence[Job]) -> None:
    # An entity of its own gets in the way of queries copied from another file, so masks have one only
    # where they would get another scan's Sources.
    has_others = any(job.outputs.contrast != "T1w" for job in jobs)
    ours = [_TABLE_ENTITY, *[_GRID_ENTITY] * has_others]
    config: dict[str, Any] = {"name": "mrflow", "entities": []} | read_record(path)
    config["entities"] += [entity for entity in ours if entity not in config["entities"]]
    write_json(path, config)


def _name_after(bids_dir: Path) -> str | None:
    with suppress(InputError):
        if name := read_json(bids_dir / "dataset_description.json").get("Name"):
            return f'{_NAME} of "{name}"'
    return None
