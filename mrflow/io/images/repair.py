"""Reading a scan from outside: what can be repaired is, and each fault gets a warning that names it."""

import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

from mrflow.algorithms.quality import intensities
from mrflow.algorithms.quality.regions import enclosed_by
from mrflow.algorithms.quality.slices import describe_slice_fault, find_slice_faults
from mrflow.algorithms.quality.verdict import CUT_OFF, IN_TEMPLATE_SPACE, SATURATED
from mrflow.algorithms.strip.template import strip_template
from mrflow.algorithms.types import Volume
from mrflow.errors import MrflowWarning, UnusableScanError
from mrflow.io.images.intensity import clean_intensities, replace_non_finite
from mrflow.io.images.nifti import Scan, read_scan, space_code
from mrflow.io.images.template import load_atlas

_TEMPLATE_CODES = {3: "Talairach", 4: "MNI152", 5: "template"}
# Shares of the whole head that fat, or sinuses and bone, do not reach. The verdict has finer limits for the
# brain alone, but after damage like this no brain may be found.
_MOST_SATURATED, _MOST_CUT_OFF = 0.25, 0.2
_PREFER = "Prefer the scan as it left the scanner."


def load_repaired(path: Path) -> Scan:
    """Read a scan as a magnitude image: undo an overflow, a curve, an offset and a sign.

    `nifti.load` does none of this, since it also reads fields and other images that are no scans.

    Parameters
    ----------
    path
        A NIfTI, MGH or Analyze file.

    Returns
    -------
    Scan
        The repaired image. Each repair gives a `MrflowWarning`.
    """
    scan = read_scan(path)
    low, high = replace_non_finite(scan.data, path.name)
    # What is too thin or too large to compute with is left for the caller to refuse.
    if min(scan.data.shape) > 1 and 0 < float(high) - float(low) < np.sqrt(np.finfo(np.float32).max):
        scan = _repair(scan, path.name)
    clean_intensities(scan.data, path.name)
    return scan


def warn_of_damage(scan: Scan) -> None:
    """Give a `MrflowWarning` for each fault that shows before the brain is found, and has no repair.

    Parameters
    ----------
    scan
        From `load_repaired`.
    """
    if space := _TEMPLATE_CODES.get(space_code(scan.grid)):
        _warn(IN_TEMPLATE_SPACE.format(f"its header gives {space} coordinates"))
    faults = find_slice_faults(scan.data, spacing=scan.spacing)
    sample = intensities.sample_of(scan.data)
    lowest, highest = intensities.at_limits(sample)
    head = enclosed_by(sample > sample.mean(), axes=2)
    if head.any():
        if (share := highest[head].mean()) > _MOST_SATURATED:
            _warn(SATURATED.format(share, part="head"))
        # Blank slices are at the lowest value too.
        if (share := lowest[head].mean()) > _MOST_CUT_OFF and all(f.kind != "blank" for f in faults):
            _warn(CUT_OFF.format(share, part="head"))
    flipped = {int(axis): direction < 0 for axis, direction in scan.grid.orientation}
    for fault in faults:
        _warn(describe_slice_fault(fault, length=scan.data.shape[fault.axis], flipped=flipped[fault.axis]))


def _repair(scan: Scan, name: str) -> Scan:
    slope, intercept = scan.grid.header.get_slope_inter()
    is_scaled = slope is not None and (slope, intercept) != (1, 0)
    stored = scan.data - intercept if is_scaled else scan.data
    if is_scaled:
        np.rint(np.divide(stored, slope, out=stored), out=stored)
    if (swapped := intensities.with_other_sign(stored)) is not None:
        stored = swapped
        scan = replace(scan, data=stored * slope + intercept if is_scaled else stored)
        _warn(
            f"{name} has an integer overflow: signed and unsigned values were mixed up, so some had wrapped "
            "around. They were restored. Check the data type in the header."
        )
    if intensities.has_overflowed(stored):
        _warn(
            f"{name} has an integer overflow that cannot be undone: its brightest values wrapped around and "
            "are dark, so the volumes may be wrong. Convert it again, to a wider data type."
        )
        return scan
    scan = replace(scan, data=_undo_curve(scan, name))
    return replace(scan, data=_restore_zero(scan, name))


def _undo_curve(scan: Scan, name: str) -> Volume:
    if not (curve := intensities.find_curve(scan.data)):
        return scan.data
    outcome = "The curve was undone." if curve.is_reversible else "That shifts the tissues' volumes."
    _warn(
        f"The intensities of {name} were remapped by a non-linear curve, such as a gamma or an equalised "
        f"histogram: the steps between its grey levels vary by a factor of {curve.unevenness:.1f}. "
        f"{outcome} {_PREFER}"
    )
    return intensities.with_even_levels(scan.data) if curve.is_reversible else scan.data


def _restore_zero(scan: Scan, name: str) -> Volume:
    data = scan.data
    if not (air := intensities.find_air(data)):
        return data
    if air.offset:
        np.subtract(data, np.float32(air.offset), out=data, where=data != 0)
    if air.is_signed:
        where = f"stored with an offset of {air.offset:.4g}" if air.offset else "with negative values"
        _warn(
            f"{name} is not a magnitude image: it is signed, {where}, as a phase-sensitive inversion "
            "recovery is. The brain was raised until its CSF was positive. Look at the mask and the tissues."
        )
        return _lift_brain(scan)
    if air.offset:
        _warn(
            f"{name} is not a magnitude image: its air lies at {air.offset:.4g}, as after an offset, a "
            f"curve, or a cut-off from below. That much was subtracted. {_PREFER}"
        )
        np.maximum(data, 0, out=data)
    return data


def _lift_brain(scan: Scan) -> Volume:
    try:
        # The skull strip proper will say what it finds wrong with the repaired image.
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", MrflowWarning)
            brain = strip_template(np.maximum(scan.data, 0), spacing=scan.spacing, atlas=load_atlas()).mask
    except UnusableScanError:
        brain = np.ones(scan.data.shape, bool)
    return intensities.lift_brain(scan.data, brain, spacing=scan.spacing)


def _warn(sentence: str) -> None:
    warnings.warn(sentence, MrflowWarning, stacklevel=3)
