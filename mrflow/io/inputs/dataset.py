"""Finding a BIDS dataset's scans.

Names are parsed by pybids and checked by its validator. Its `BIDSLayout` is not used: that indexes every
file of every subject, gives up at one bad sidecar, and drops a misnamed image without a word.
"""

import os
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path

from bids.layout import Config, parse_file_entities
from bids_validator import BIDSValidator

from mrflow.errors import SetupError
from mrflow.io.derivatives.job import Job
from mrflow.io.derivatives.naming import IMAGE_NAME, LABEL, ScanOutputs
from mrflow.io.inputs import prepared
from mrflow.io.inputs.filters import passes, read_filters
from mrflow.io.inputs.inversion import attach_inversion
from mrflow.io.inputs.masks import LESION
from mrflow.io.wording import list_some, suggest

_MISNAMED = "Skipped, as their names or places are not valid BIDS"
_NOT_MAGNITUDE = "Skipped, as they are not magnitude images"
_IN_TEMPLATE = "Skipped, as they are in a template's space, where volumes are not the person's"
_DERIVED = "Skipped, as they were derived from a scan"
_UNREADABLE = "Skipped, as they cannot be listed"


def find_scans(
    bids_dir: Path,
    output_dir: Path,
    *,
    contrasts: Sequence[str] = ("T1w",),
    subjects: Sequence[str] | None = None,
    sessions: Collection[str] | None = None,
    filter_file: Path | None = None,
    validate: bool = True,
    required: bool = True,
) -> tuple[list[Job], list[str]]:
    """The scans to process, and sentences on what was skipped. Only the subjects asked for are listed.

    If scans are `required`, it is an error to find none, or none of a subject that was asked for.
    """
    _check_dataset(bids_dir, validate)
    search = _Search(bids_dir, output_dir, contrasts, sessions, filter_file, validate)
    labels = _check_subjects(bids_dir, subjects) if subjects else search.subjects()
    found = {label: search.scans_of(label) for label in labels}
    jobs = [job for scans in found.values() for job in scans]
    notes = [f"{reason}: {list_some(names, 20)}." for reason, names in search.skipped.items()]

    wanted = f"{' or '.join(contrasts)} scan"
    wanted += f" in session {' or '.join(sessions)}" if sessions else ""
    wanted += f" that passes the filter {filter_file}" if filter_file else ""
    without = [f"sub-{label}" for label, scans in found.items() if not scans]
    if mp2rage := [place for label in labels if not found[label] for place in search.mp2rage[label]]:
        notes.append(_explain_mp2rage(mp2rage, contrasts))
    if required and (not jobs or (subjects and without)):
        whose = f" for {list_some(without)}" if subjects else ""
        if sessions and search.sessions_seen:
            notes.append(f"The sessions are {list_some(sorted(search.sessions_seen), 20)}.")
        raise SetupError(" ".join([f"{bids_dir} has no {wanted}{whose}.", *notes]))
    if without:
        notes.append(f"Skipped, as they have no {wanted}: {list_some(without, 20)}.")
    if unseen := sorted(set(sessions or ()) - search.sessions_seen):
        notes.append(f"No subject has the session {' or '.join(unseen)}.")
    return jobs, notes


def _explain_mp2rage(places: list[str], contrasts: Sequence[str]) -> str:
    found = f"These are MP2RAGE images: {list_some(places)}."
    if "UNIT1" not in contrasts and any("_UNIT1." in place for place in places):
        return f"{found} Add `-m UNIT1` to process the uniform image."
    return f"{found} Of those, only a uniform image named _UNIT1 can be processed, with `-m UNIT1`."


def _check_dataset(root: Path, validate: bool) -> None:
    if not os.path.isdir(root):  # noqa: PTH112 (Path.is_dir raises where a parent cannot be entered)
        cause = (
            "is not a folder. For one file, use mrflow-scan" if os.path.lexists(root) else "does not exist"
        )
        raise SetupError(f"The dataset {root} {cause}.")
    if not os.access(root, os.R_OK | os.X_OK):
        raise SetupError(f"The dataset {root} cannot be read: permission denied.")
    if validate and not os.path.lexists(root / "dataset_description.json"):
        raise SetupError(
            f"{root} is not a BIDS dataset: it has no dataset_description.json. Give the folder that holds "
            "it and the sub-* folders, or add --skip-bids-validation."
        )


def _check_subjects(root: Path, subjects: Sequence[str]) -> list[str]:
    for label in subjects:
        if not (root / f"sub-{label}").is_dir():
            known = [path.name.removeprefix("sub-") for path in root.glob("sub-*/")]
            hint = suggest(label, known) or (f" It has {list_some(sorted(known))}." if known else "")
            raise SetupError(f"{root} has no subject {label}.{hint}")
    return list(dict.fromkeys(subjects))


class _Search:
    """Places are text relative to the dataset, which is several times faster than `Path`."""

    def __init__(
        self,
        root: Path,
        output_dir: Path,
        contrasts: Sequence[str],
        sessions: Collection[str] | None,
        filter_file: Path | None,
        validate: bool,
    ) -> None:
        self._root, self._output_dir = root, output_dir
        self._contrasts, self._sessions, self._validate = contrasts, sessions, validate
        self._entities = Config.load("bids").entities
        self._filters = read_filters(filter_file, self._entities) if filter_file else {}
        self._validator = BIDSValidator()
        self._is_derivative = prepared.is_derivative_dataset(root)
        self.mp2rage: dict[str, list[str]] = defaultdict(list)
        self.skipped: dict[str, list[str]] = defaultdict(list)
        self.sessions_seen: set[str] = set()

    def subjects(self) -> list[str]:
        labels = []
        for entry in self._list(""):
            if entry.name.lower().startswith("sub") and not entry.is_file():
                if LABEL.fullmatch(label := entry.name[4:]) and entry.name.startswith("sub-"):
                    labels.append(label)
                else:
                    self.skipped[_MISNAMED].append(entry.name)
        return labels

    def scans_of(self, subject: str) -> list[Job]:
        jobs: dict[str, Job] = {}
        for place in self._images_in(f"sub-{subject}"):
            if not (name := self._name_of(place)):
                continue
            path = self._root / place
            warnings = prepared.warn_of_preparation(path.name, in_derivative=self._is_derivative)
            if twin := jobs.get(name):
                if "_desc-" in path.name and "_desc-" not in twin.source.name:
                    self.skipped[_DERIVED].append(place)
                    continue
                warnings += (f"{twin.source.name} was left out, as {path.name} names the same scan.",)
            job = Job(path, ScanOutputs(self._output_dir, name), f"bids:raw:{place}", warnings=warnings)
            jobs[name] = attach_inversion(job) if job.outputs.contrast == "UNIT1" else job
        return list(jobs.values())

    def _list(self, place: str) -> list[os.DirEntry]:
        try:
            with os.scandir(f"{self._root}/{place}") as entries:
                return sorted((e for e in entries if not e.name.startswith(".")), key=lambda e: e.name)
        except OSError as error:
            self.skipped[_UNREADABLE].append(f"{place} ({error.strerror})")
            return []

    def _images_in(self, place: str) -> Iterator[str]:
        """The files that are, or were probably meant to be, structural scans."""
        for entry in self._list(place):
            name, lowered = entry.name, entry.name.lower()
            if any(extension in lowered for extension in (".nii", ".img", ".mgz", ".mnc", ".nrrd")):
                yield f"{place}/{name}"
            elif place.count("/") < 2 and lowered.startswith(("anat", "ses")) and not entry.is_file():
                if name.startswith("ses-"):
                    self.sessions_seen.add(name[4:])
                    if self._sessions and name[4:] not in self._sessions:
                        continue
                yield from self._images_in(f"{place}/{name}")

    def _name_of(self, place: str) -> str | None:
        """The name of a wanted scan's results."""
        *folders, file_name = place.split("/")
        image = IMAGE_NAME.fullmatch(file_name)
        if image and image[1].endswith(LESION):
            return None
        if image and image[1].endswith(("_UNIT1", "_MP2RAGE")):
            self.mp2rage[folders[0].removeprefix("sub-")].append(place)
        if prepared.template_space(file_name) or "_desc-biasfield_" in file_name:
            self.skipped[_IN_TEMPLATE if prepared.template_space(file_name) else _DERIVED].append(place)
            return None
        if not (image and folders[-1] == "anat") or (
            self._validate and not self._validator.is_bids(f"/{place}")
        ):
            self.skipped[_MISNAMED].append(place)
            return None
        entities = parse_file_entities(f"/{place}", entities=list(self._entities.values()))
        contrast = image[1].rpartition("_")[2]
        if contrast not in self._contrasts:
            if not self._validator.is_bids(f"/{place}"):
                self.skipped[_MISNAMED].append(place)
            return None
        if (self._sessions and len(folders) < 3) or not passes(entities, self._filters.get(contrast, {})):
            return None
        if entities.get("part", "mag") != "mag":
            self.skipped[_NOT_MAGNITUDE].append(place)
            return None
        # Without validation, the file's own name may lack the subject or the session.
        others = [part for part in image[1].split("_") if not part.startswith(("sub-", "ses-"))]
        return prepared.without_derived_entities("_".join([*folders[:-1], *others]))
