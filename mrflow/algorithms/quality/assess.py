"""All the measures of one processed scan."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mrflow.algorithms.numerics.grid import Grid, bounding_box, crop, uncrop
from mrflow.algorithms.numerics.morphology import grow
from mrflow.algorithms.numerics.sampling import warp
from mrflow.algorithms.numerics.separable import blur, resize
from mrflow.algorithms.quality import artefacts, mriqc
from mrflow.algorithms.quality.artefacts import FEWEST_VOXELS
from mrflow.algorithms.quality.catalogue import MEASURES, Measures
from mrflow.algorithms.quality.intensities import at_limits
from mrflow.algorithms.quality.mriqc import ratio, summarise
from mrflow.algorithms.quality.regions import find_head, nonzero, zero_fill
from mrflow.algorithms.registration.atlas import Atlas
from mrflow.algorithms.registration.fit import TemplateFit
from mrflow.algorithms.types import TISSUES, Box, Contrast, Mask, Spacing, Volume

# Leaves over 100,000 voxels of a brain, plenty for a median.
_SAMPLE_MM = 2.0
# Wide sulci and subdural spaces put the inner skull up to about this far from the brain.
_OUTER_CSF_MM = 8.0
# The template's outline is uncertain by this much.
_OUTLINE_BLUR_MM = 1.0
# A voxel whose largest fraction reaches this has twice as much of it as of the rest.
_CERTAIN = 2 / 3
# Sampled voxels around the mask, enough to tell a blanked region from a zeroed skull.
_MARGIN = 6
# Where the tissues differ by less, any ripple would seem large beside their difference.
_LEAST_CONTRAST = 0.15
# Sampled voxels around the head. The skin's blurred edge is neither head nor air.
_SKIN_MARGIN = 2
# What a scanner leaves when it zeroes the air is the brightest of it, and no fair sample.
_LEAST_AIR_SHARE = 0.25
# The probabilities at which the template is sure of a tissue. Cortex is thin, so it gets less sure of that.
_SURE_GM, _SURE_WM = 0.8, 0.9
# Blurred by this much, white matter's fraction stays high only away from its borders.
_WM_BORDER_MM = 2.0
# A face of the field of view is named if its area of tissue is at least this share of the largest.
_NAMED_FACE_SHARE = 1 / 3
# Deeper than this inside the template's brain there is neither bone nor air: after the warp, and after the
# affine fit alone.
_CORE_MM, _AFFINE_CORE_MM = 4.0, 8.0
# Air over this share of white matter is the noise of a ratio image, such as an MP2RAGE's.
_BRIGHTEST_AIR = 0.4
# Up to this thickness, the outermost slice of a whole brain holds only a small cap of tissue.
_THIN_SLICE_MM = 1.5
# Without a segmentation, tissue is what has over this share of the brain's median intensity.
_DARKEST_TISSUE = 0.7
_WM, _CSF = 2, 3


@dataclass(frozen=True)
class ProcessedScan:
    """What the pipeline made of a scan. The axes run right, anterior and superior.

    Attributes
    ----------
    image, corrected, denoised
        The scan, the scan divided by `field`, and that after denoising.
    sigma
        The noise level of `image`.
    fractions, means
        The fraction maps and pure intensities of GM, WM and CSF; empty without a segmentation.
    labels
        1 GM, 2 WM, 3 CSF; None without a segmentation.
    """

    image: Volume
    field: Volume
    corrected: Volume
    denoised: Volume
    mask: Mask
    spacing: Spacing
    sigma: float
    fit: TemplateFit
    contrast: Contrast = "T1w"
    labels: np.ndarray | None = None
    fractions: Sequence[Volume] = ()
    means: Sequence[float] = ()

    @property
    def sample(self) -> Box:
        """Voxels about 2 mm apart. They are picked, not averaged, so they keep their noise."""
        return tuple(slice(None, None, max(1, round(_SAMPLE_MM / step))) for step in self.spacing)

    @property
    def sample_grid(self) -> Grid:
        """Where the voxels of `sample` lie."""
        return Grid.of(self.mask.shape, self.spacing)[self.sample]


def measure_quality(scan: ProcessedScan, *, atlas: Atlas) -> Measures:
    """Take every measure of `catalogue.MEASURES`.

    Volumes count every voxel. Statistics use `ProcessedScan.sample`, over 100,000 voxels of a brain.

    Parameters
    ----------
    scan
        The pipeline's results.
    atlas
        The atlas that `scan.fit` places.

    Returns
    -------
    dict
        The measures by name. What cannot be measured is None, and so are the regional volumes.
        ``edge_contact_side`` names the faces that have over a third of ``edge_contact_cm2``.
    """
    box = bounding_box(scan.mask)
    voxel_ml = float(np.prod(scan.spacing)) / 1000
    found: Measures = {
        "noise_sigma": scan.sigma,
        "template_similarity": scan.fit.similarity,
        "template_coverage": scan.fit.coverage,
        "spacing_max_mm": max(scan.spacing),
        "brain_extent_mm": min((s.stop - s.start) * h for s, h in zip(box, scan.spacing, strict=True)),
        "volume_brain_ml": np.count_nonzero(scan.mask[box]) * voxel_ml,
    }
    for name, fraction in zip(TISSUES, scan.fractions, strict=False):
        found[f"volume_{name.lower()}_ml"] = fraction[box].sum(dtype=np.float64) * voxel_ml
    if np.count_nonzero(scan.mask[scan.sample]) >= FEWEST_VOXELS:
        raw = crop(scan.image, scan.sample)
        found |= _intensity_measures(scan, raw) | _anatomy_measures(scan, raw, atlas)
    values = ((name, found.get(name)) for name in MEASURES)
    measures = {name: float(v) if v is not None and np.isfinite(v) else None for name, v in values}
    return measures | {"edge_contact_side": found.get("edge_contact_side") or None}


def template_distance(fit: TemplateFit, atlas: Atlas) -> float:
    """How far the scan's brain is from the template's in size, shape and tilt, wherever it lies.

    Parameters
    ----------
    fit, atlas
        The template's fit to the scan, and the atlas that it places.

    Returns
    -------
    float
        The root mean square, in mm, of how far the affine fit moves the brain's points about their centre.
    """
    points = atlas.brain_points - atlas.brain_points.mean(0)
    moves = points @ (fit.affine[:3, :3] - np.eye(3)).T
    return float(np.sqrt(np.square(moves).sum(1).mean()))


def _intensity_measures(scan: ProcessedScan, raw: Volume) -> Measures:
    sample, spacing = scan.sample, scan.sample_grid.spacing
    image, mask = crop(scan.corrected, sample), crop(scan.mask, sample)
    fill = zero_fill(image)
    head = find_head(image, mask, fill, spacing=spacing)
    air = ~grow(head, _SKIN_MARGIN) & ~fill
    if np.count_nonzero(air) < max(FEWEST_VOXELS, _LEAST_AIR_SHARE * np.count_nonzero(~head)):
        air[:] = False
    background, signal, measured = image[air], float(np.median(image[mask])), image[~fill]
    found: Measures = {
        "noise_ratio": ratio(scan.sigma, signal),
        "efc": mriqc.efc(measured, count=round(scan.mask.size * measured.size / image.size)),
        "fber": mriqc.fber(image[head & ~fill], background),
        "inu_range": mriqc.inu_range(scan.field[sample][mask]),
        # Before correction the noise is the same in all of the air.
        "ghosting": artefacts.ghosting(raw, head, air, signal=signal),
    }
    if scan.labels is None:
        return found
    order = np.argsort(image[mask])
    values, fractions = image[mask][order], [fraction[sample][mask] for fraction in scan.fractions]
    tissues = {
        name.lower(): mriqc.summarise_weighted(values, fraction[order])
        for name, fraction in zip(TISSUES, fractions, strict=True)
        if fraction.sum() >= FEWEST_VOXELS
    }
    found |= {f"snr_{name}": mriqc.snr(tissue) for name, tissue in tissues.items()}
    if "gm" in tissues and "wm" in tissues:
        gm, wm = tissues["gm"], tissues["wm"]
        found["cjv"] = mriqc.cjv(gm, wm)
        found["cnr"] = mriqc.cnr(gm, wm, sd_air=float(background.std()) if background.size else 0.0)
        if background.size:
            # Before correction, since the field is only extrapolated into the air.
            white = raw[mask][fractions[1] > fractions[1].max() / 2]
            found["background_sd"] = ratio(raw[air].std(dtype=float), np.median(white))
            if raw[air].mean() < _BRIGHTEST_AIR * np.median(white):
                pure = scan.fractions[1][sample] > _SURE_WM
                found["air_roughness"] = artefacts.air_roughness(raw, air, pure)
        found["wm2max"] = mriqc.wm2max(wm, image)
    return found | {"uncertain_share": np.mean(np.max(fractions, axis=0) < _CERTAIN)}


def _anatomy_measures(scan: ProcessedScan, raw: Volume, atlas: Atlas) -> Measures:
    grid, mask = scan.sample_grid, crop(scan.mask, scan.sample)
    near = bounding_box(mask, margin=_MARGIN)
    inside = crop(mask, near)
    gm, wm, outline = scan.fit.resample(np.stack([atlas.gm, atlas.wm, atlas.outline]), atlas, grid[near])
    tissue = inside & (gm + wm > 0.5 if scan.labels is None else scan.labels[scan.sample][near] < _CSF)
    found = _contact_measures(scan, crop(raw, near), near, tissue)
    lowest, highest = (part[near] for part in at_limits(raw))
    # A mask may leave out what was cut off, or reach into bone or beyond the signal of a stripped scan.
    is_stripped = found["defaced_contact_cm2"] is None
    brain = (outline < -_CORE_MM) | (inside & (outline < _CORE_MM) & (not is_stripped))
    found |= {
        "mask_missed": _tissue_missed(scan, raw, mask, atlas),
        "mask_excess": np.mean(outline[inside] > _OUTER_CSF_MM),
        "saturated_share": np.mean(highest[inside]),
        "cut_off_share": np.mean(lowest[brain]) if brain.any() else None,
    }
    if scan.labels is not None and len(scan.means):
        image = scan.denoised[scan.sample][near]
        found["mask_cut"] = artefacts.tissue_cut(image, inside, tissue, means=scan.means)
    return found | _texture_measures(scan, near, inside, gm, wm)


def _tissue_missed(scan: ProcessedScan, raw: Volume, mask: Mask, atlas: Atlas) -> float | None:
    """The share of the template's brain that is tissue outside the mask. CSF that is left out is no loss."""
    # The warp was fitted inside the mask and follows its faults; the affine fit was made without it.
    outline = warp(atlas.outline, atlas.grid, scan.sample_grid, np.linalg.inv(scan.fit.affine))
    expected = outline < -_OUTLINE_BLUR_MM
    image = scan.denoised[scan.sample]
    left_out = expected & ~mask
    if len(scan.means):
        is_tissue = artefacts.like_tissue(image[left_out], scan.means)
    else:
        is_tissue = image[left_out] > _DARKEST_TISSUE * np.median(image[mask])
    # What an earlier skull strip removed has no intensity to judge it by, so only its depth tells.
    removed = ~nonzero(raw)[left_out] & (outline[left_out] < -_AFFINE_CORE_MM)
    return ratio(int(np.count_nonzero(is_tissue | removed)), int(np.count_nonzero(expected)))


def _contact_measures(scan: ProcessedScan, image: Volume, near: Box, tissue: Mask) -> Measures:
    grid = scan.sample_grid
    blanked = artefacts.fill_contact(image, tissue, spacing=grid.spacing)
    if scan.labels is None:
        areas = artefacts.edge_contact(uncrop(tissue, near, grid.shape), spacing=grid.spacing)
    else:
        view = _field_of_view(scan, is_stripped=blanked is None)
        areas = artefacts.edge_contact(scan.mask[view] & (scan.labels[view] < _CSF), spacing=scan.spacing)
    largest = max(areas.values())
    return {
        "edge_contact_cm2": largest,
        "edge_contact_side": " and ".join(
            side for side, area in areas.items() if area > _NAMED_FACE_SHARE * largest
        ),
        "defaced_contact_cm2": blanked,
    }


def _field_of_view(scan: ProcessedScan, *, is_stripped: bool) -> Box:
    """The box on whose faces tissue means a cut."""
    if is_stripped and max(scan.spacing) <= _THIN_SLICE_MM:
        # Padding or blank slices would hide a cut.
        return bounding_box(scan.mask | (scan.image > 0))
    view = []
    for part, length, step in zip(bounding_box(scan.mask), scan.mask.shape, scan.spacing, strict=True):
        # So would a thin outer slice that the mask leaves out, as resampled ones often do.
        slack = 1 if step <= _THIN_SLICE_MM else 0
        start = part.start if part.start <= slack else 0
        stop = part.stop if part.stop >= length - slack else length
        view.append(slice(start, stop))
    return tuple(view)


def _texture_measures(scan: ProcessedScan, near: Box, inside: Mask, gm: Volume, wm: Volume) -> Measures:
    spacing = scan.sample_grid.spacing
    box = tuple(slice(n.start * s.step, n.stop * s.step) for n, s in zip(near, scan.sample, strict=True))
    before, after = (resize(image[box], inside.shape) for image in (scan.corrected, scan.denoised))
    found = {"structure_removed": artefacts.structure_removed(before, after, inside, spacing=spacing)}

    # Labels split even a single peak in two, so the tissues are compared where the template expects them.
    denoised = scan.denoised[scan.sample][near]
    regions = denoised[inside & (gm > _SURE_GM)], denoised[inside & (wm > _SURE_WM)]
    if min(region.size for region in regions) < FEWEST_VOXELS:
        return found
    grey, white = (summarise(region) for region in regions)
    step = white.median - grey.median
    found["tissue_contrast"] = ratio(step, (white.median + grey.median) / 2)
    found["tissue_separation"] = ratio(abs(step), np.sqrt((white.mad**2 + grey.mad**2) / 2))

    visible_step = max(abs(step), _LEAST_CONTRAST * white.median)
    if scan.labels is not None:
        # The template alone would take large ventricles for dark white matter.
        deep = inside & (wm > _SURE_WM) & (scan.labels[scan.sample][near] == _WM)
        if (shading := artefacts.shading(denoised, deep, spacing=spacing)) is not None:
            found["inu_residual"] = ratio(shading, visible_step)
        wm = blur(resize(scan.fractions[1][box], inside.shape), _WM_BORDER_MM, spacing)
    # Averaging voxels lowers the noise by the root of their number.
    sigma = scan.sigma * np.sqrt(np.prod(scan.spacing) / np.prod(spacing))
    ripple = artefacts.ripple(before, inside & (wm > _SURE_WM), spacing=spacing, sigma=sigma)
    if ripple is not None:
        found["ringing"] = ratio(ripple, visible_step)
    return found
