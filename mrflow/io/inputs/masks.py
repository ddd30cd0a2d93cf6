"""Finding the brain masks and lesion masks that come with the scans."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from mrflow.errors import SetupError
from mrflow.io.derivatives.job import Job
from mrflow.io.derivatives.naming import image_stem
from mrflow.io.derivatives.output_folder import name_links
from mrflow.io.wording import list_some

LESION = "label-lesion_roi"
"""How the name of a lesion mask ends, as fMRIPrep has it."""


def attach_supplied(
    jobs: list[Job], derivatives: Sequence[tuple[str, Path]], output_dir: Path
) -> tuple[list[Job], list[str], dict[str, Path]]:
    """Give each job the masks that have its scan's entities, unless it has them already.

    Parameters
    ----------
    derivatives
        The folders to search, each with a name. A later one wins, and any wins over the scan's own folder.

    Returns
    -------
    jobs, notes, links
        The jobs, sentences on masks that are missing or unused, and the folders that the masks' URIs name.
    """
    for _, folder in derivatives:
        _check_folder(folder, output_dir)
    links = name_links(output_dir, derivatives)
    seen: set[Path] = set()
    jobs = [_attach(job, links, seen) for job in jobs]
    notes = []
    if links and (without := [job.outputs.name for job in jobs if not job.mask]):
        where = f"{' and '.join(map(str, links.values()))} {'have' if len(links) > 1 else 'has'}"
        notes.append(f"{where} no mask for these scans, so mrflow makes its own: {list_some(without)}.")
    if unused := sorted(map(str, seen - {job.lesion for job in jobs})):
        notes.append(
            f"These lesion masks are not used: {list_some(unused)}. Each needs the entities of its scan, "
            f"followed by _{LESION}.nii.gz."
        )
    return jobs, notes, links


def _check_folder(derivatives: Path, output_dir: Path) -> None:
    if not derivatives.is_dir():
        raise SetupError(f"--derivatives names {derivatives}, which is not a folder.")
    if output_dir.exists() and derivatives.samefile(output_dir):
        raise SetupError(
            f"--derivatives names the output folder {output_dir}, whose masks a run replaces. "
            "Copy the masks that you want to keep to a folder of their own, in the same layout."
        )


def _attach(job: Job, links: dict[str, Path], seen: set[Path]) -> Job:
    """Also add the lesion masks in the folders that are searched to `seen`."""
    place = job.outputs.folder.relative_to(job.outputs.root)
    source = job.outputs.name.rpartition("_")[0]
    beside = _names_in(job.source.parent)
    for link, root in reversed(links.items()):
        folder, uri = root / place, f"bids:{link}:{place}/"
        names = _names_in(folder)
        seen.update(folder / name for name in names if LESION in name and ".nii" in name)
        if not job.mask and (name := _first(_spellings(job, source, "desc-brain_mask", beside), names)):
            job = replace(job, mask=folder / name, mask_uri=uri + name)
        if not job.lesion and (name := _first(_lesion_spellings(job, source, beside), names)):
            job = replace(job, lesion=folder / name, lesion_uri=uri + name)

    stem, folder = image_stem(job.source), job.source.parent
    own = stem.removesuffix(f"_{job.outputs.contrast}")
    subject = own.split("_")[0]
    seen.update(folder / n for n in beside if LESION in n and ".nii" in n and n.startswith(f"{subject}_"))
    if not job.lesion and (name := _first(_lesion_spellings(job, own, beside), beside)):
        job = replace(
            job, lesion=folder / name, lesion_uri=job.source_uri.removesuffix(job.source.name) + name
        )
    return job


def _names_in(folder: Path) -> list[str]:
    """With links to content not yet fetched, which must fail their scan and not pass for no mask."""
    try:
        return [name for name in os.listdir(folder) if not name.startswith(".")]  # noqa: PTH208
    except (FileNotFoundError, NotADirectoryError):
        return []


def _first(stems: Iterator[str], names: list[str]) -> str | None:
    return next((stem + end for stem in stems for end in (".nii.gz", ".nii") if stem + end in names), None)


def _spellings(job: Job, source: str, ending: str, beside: list[str]) -> Iterator[str]:
    contrast = job.outputs.contrast
    spaces = [f"space-{contrast}_"]
    # A mask that names no space is the T1w's, if there is one.
    if contrast == "T1w" or not any("_T1w.nii" in name for name in beside):
        spaces = ["", *spaces, "space-orig_"]
    return (f"{source}_{space}{ending}" for space in spaces)


def _lesion_spellings(job: Job, source: str, beside: list[str]) -> Iterator[str]:
    contrast = job.outputs.contrast
    yield from _spellings(job, source, LESION, beside)
    yield f"{source}_{contrast}_{LESION}"
    # fMRIPrep asks only for the subject and the session, which is enough where they have one such scan.
    visit = "_".join(part for part in source.split("_") if part.startswith(("sub-", "ses-")))
    if visit and sum(f"_{contrast}.nii" in name for name in beside) == 1:
        yield from _spellings(job, visit, LESION, beside)
