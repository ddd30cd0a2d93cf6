"""The group's table of each atlas: a row a scan, a column a parcel."""

import re
from array import array
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from pathlib import Path

from mrflow.errors import InputError
from mrflow.io.derivatives.ledger import read_record, target_key
from mrflow.io.derivatives.naming import LABEL, ScanOutputs, Target
from mrflow.io.text import read_table
from mrflow.io.wording import list_some, one_line
from mrflow.reports.table import write_tsv
from mrflow.stages import stages_for

_Parcels = tuple[tuple[int, str], ...]
"""The index and the name of each parcel."""


def write_parcel_tables(root: Path, scans: Iterable[ScanOutputs]) -> list[str]:
    """Write ``group_atlas-<name>.tsv``, with grey-matter volumes in mL, for each atlas that a scan has.

    Parameters
    ----------
    root
        The output folder. The table of an atlas that no scan has any more is removed.
    scans
        The scans with a result.

    Returns
    -------
    list of str
        What the user should be told.
    """
    atlases: dict[str, dict[ScanOutputs, Path]] = defaultdict(dict)
    for scan in scans:
        for atlas, path in _tables_of(scan).items():
            atlases[atlas][scan] = path
    for path in root.glob("group_atlas-*.tsv"):
        if LABEL.fullmatch(atlas := path.stem.removeprefix("group_atlas-")) and atlas not in atlases:
            path.unlink()
    return [note for atlas, files in atlases.items() for note in _join(root, atlas, files)]


def _tables_of(scan: ScanOutputs) -> dict[str, Path]:
    stages = list(stages_for(scan.contrast, "atlas"))
    names = " ".join(path.name for path in scan.folder.glob("*_atlas-*.tsv"))
    return {
        atlas: file.path
        for atlas in sorted(set(re.findall(f"_atlas-({LABEL.pattern})_", names)))
        for file in scan.files(stages, Target("atlas", atlas))
        if file.path.stem.endswith("_morph") and file.path.exists()
    }


def _join(root: Path, atlas: str, files: Mapping[ScanOutputs, Path]) -> list[str]:
    table, notes, volumes = root / f"group_atlas-{atlas}.tsv", [], {}
    # Thousands of scans share one list of parcels.
    lists: dict[_Parcels, _Parcels] = {}
    for scan, path in files.items():
        try:
            parcels, values = _read(path)
        except InputError as error:
            notes.append(f"{error} {table.name} has no volumes for {scan.name}.")
            parcels, values = (), array("d")
        volumes[scan.name] = lists.setdefault(parcels, parcels), values
    if len(lists.keys() - {()}) > 1:
        notes.append(
            f"The scans in {table.name} have different parcels. Run the participant level with one atlas."
        )
    elif odd := _of_other_versions(atlas, files):
        notes.append(
            f"The scans in {table.name} were measured with different files of the atlas or its template. "
            f"These differ from the rest: {list_some(odd)}. Run the participant level with one atlas."
        )
    titles = _titles(sorted({parcel for parcels in lists for parcel in parcels}))
    rows = (
        {titles[parcel]: value for parcel, value in zip(*own, strict=True)} | {"bids_name": scan}
        for scan, own in volumes.items()
    )
    write_tsv(table, ["bids_name", *titles.values()], rows)
    return notes


def _of_other_versions(atlas: str, scans: Iterable[ScanOutputs]) -> list[str]:
    """The scans whose atlas is not the commonest of that name."""
    key = target_key(Target("atlas", atlas))
    checksums = {scan.name: str(read_record(scan.qc_file).get(key)) for scan in scans}
    usual = Counter(checksums.values()).most_common(1)[0][0]
    return [name for name, checksum in checksums.items() if checksum != usual]


def _read(path: Path) -> tuple[_Parcels, "array[float]"]:
    rows = read_table(path)
    try:
        parcels = tuple((int(row["index"]), one_line(row["name"])) for row in rows)
        values = array("d", (float(row["volume_gm_ml"].replace("n/a", "nan")) for row in rows))
    except (KeyError, ValueError):
        parcels = ()
    if not parcels:
        raise InputError(f"{path} is damaged. Run the participant level again.")
    return parcels, values


def _titles(parcels: list[tuple[int, str]]) -> dict[tuple[int, str], str]:
    """A column's name for each parcel: its own, with its index where that is needed to tell it apart."""
    counts = Counter(["bids_name", "", *(name for _, name in parcels)])
    titles = {}
    for index, name in parcels:
        title = name
        while counts[title] > (title == name):
            title += f"_{index}"
        titles[index, name] = title
        counts[title] += title != name
    return titles
