"""The pictures of one scan, as the contents of files by their names."""

from collections.abc import Sequence
from functools import partial
from operator import call

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageColor

from mrflow.algorithms.anatomy.labels import codes_of
from mrflow.algorithms.numerics.grid import bounding_box
from mrflow.algorithms.numerics.kernel import map_threads
from mrflow.algorithms.quality.assess import ProcessedScan
from mrflow.algorithms.registration.atlas import Atlas
from mrflow.algorithms.types import Mask, Spacing, Volume
from mrflow.reports.histogram import draw_histogram
from mrflow.reports.page import COLOURS
from mrflow.reports.pictures import jpeg, layer, outline, png, webp
from mrflow.reports.slices import AXIAL, CORONAL, SAGITTAL, WIDTH, Sheet, write
from mrflow.reports.structures import STRUCTURE_COLOURS, STRUCTURE_OF

# White is this far above the brain's brightest tissue, so that none of it is washed out.
_HEADROOM = 1.2
_FIELD_COLOURS = ("#2166ac", "#92c5de", "#f7f7f7", "#fdb863", "#b35806")
_FIELD_LIMITS = (1.1, 1.25, 1.5, 2.0, 3.0, 5.0, 10.0)
_THUMBNAIL = (216, 84)
# The group report holds this picture for hundreds of scans: about two pixels a millimetre, in 50 kB.
_OVERVIEW_WIDTH = 1080
# Each slice of the regions' figure passes through the median of a structure, on one side or both.
_THROUGH = {
    AXIAL: (("amygdala", None), ("pallidum", None), ("lateral_ventricle", None), ("lesion", None)),
    CORONAL: (("accumbens", None), ("amygdala", None), ("thalamus", None), ("cerebellar_wm", None)),
    SAGITTAL: (("hippocampus", "left"), ("caudate", "right"), ("hippocampus", "right")),
}
# Without that structure, or too near another slice, it lies at this share of the brain's extent.
_OTHERWISE = {AXIAL: (0.35, 0.48, 0.58, 0.7), CORONAL: (0.66, 0.58, 0.48, 0.28), SAGITTAL: (0.3, 0.58, 0.7)}
_LEAST_APART_MM = 3.0
_REGIONS_MARGIN_MM = 4.0
# The structures are looked for in voxels about this far apart.
_SEARCH_MM = 2.0
# Less of a structure than this is not worth a slice.
_LEAST_ML = 0.1


def draw_figures(scan: ProcessedScan, *, atlas: Atlas) -> dict[str, bytes]:
    """Draw a scan's mask, field, denoising and tissues.

    Parameters
    ----------
    scan
        The pipeline's results.
    atlas
        The atlas that `scan.fit` places.

    Returns
    -------
    dict
        The figures, as the contents of files by their names.
    """
    region = _brain_region(scan, atlas)
    mosaic = Sheet.mosaic(region, scan.spacing)
    white = _white_level(mosaic.planes(scan.denoised), mosaic.planes(scan.mask))
    jobs = [
        partial(_mosaics, scan, mosaic, white),
        partial(_close_ups, scan, Sheet.three_planes(region, scan.spacing), white),
        partial(_overview, scan, Sheet.three_planes(region, scan.spacing, _OVERVIEW_WIDTH), white),
    ]
    return {name: content for part in map_threads(call, jobs) for name, content in part.items()}


def draw_regions(image: Volume, regions: NDArray, *, spacing: Spacing) -> dict[str, bytes]:
    """Draw the structures over the scan, in slices that pass through them.

    Parameters
    ----------
    image
        The scan after denoising. Its axes run right, anterior and superior.
    regions
        Labels with FreeSurfer's codes, on the same grid.
    spacing
        The voxel size in mm.

    Returns
    -------
    dict
        The figures, as the contents of files by their names.
    """
    step = [max(1, round(_SEARCH_MM / size)) for size in spacing]
    coarse = np.ascontiguousarray(regions[:: step[0], :: step[1], :: step[2]])
    box = _box_mm(coarse != 0, tuple(np.multiply(step, spacing)))
    rows = _slices_through(coarse, spacing, step, box)
    sheet = Sheet.arrange(rows, box, spacing, margin_mm=_REGIONS_MARGIN_MM)
    planes, codes = sheet.planes(image), sheet.planes(regions)
    grey = sheet.grey(planes, 0, _white_level(planes, [plane != 0 for plane in codes]))

    indices = np.zeros(max(STRUCTURE_OF) + 2, np.uint8)
    indices[list(STRUCTURE_OF)] = [list(STRUCTURE_COLOURS).index(name) + 1 for name in STRUCTURE_OF.values()]
    labels = sheet.labels([indices.take(plane.astype(np.intp), mode="clip") for plane in codes])
    # A line on each side of a border, so that two neighbours both show.
    edges = outline(labels) | outline(labels[::-1, ::-1])[::-1, ::-1]
    colours = list(STRUCTURE_COLOURS.values())
    return {
        "regions.jpg": jpeg(sheet.marked(grey)),
        "regions-outlines.png": png(labels * edges, colours),
        "regions-labels.png": png(labels, colours, opacity=150),
    }


def draw_normalised(
    image: Volume, template: Volume, *, spacing: Spacing, space: str, mask: Mask | None = None
) -> dict[str, bytes]:
    """Draw a scan in standard space, the template, and the template's outlines to lay over both.

    Parameters
    ----------
    image, template
        The normalised scan and the T1-weighted template, on one grid that runs right, anterior and superior.
    spacing
        The voxel size in mm.
    space
        The space's label, with any ``_res-`` entity.
    mask
        The template's brain; by default, where the template is above zero.

    Returns
    -------
    dict
        The figures, as the contents of files by their names.
    """
    mask = template > 0 if mask is None else mask.astype(bool, copy=False)
    sheet = Sheet.two_rows(_box_mm(mask, spacing), spacing)
    scan, model, brain = sheet.planes(image), sheet.planes(template), sheet.planes(mask)
    grey, inside = sheet.grey(model, 0, _white_level(model, brain)), sheet.region(brain)
    csf_top, gm_top = _tissue_thresholds(grey[::4, ::4][inside[::4, ::4]])
    edges = [outline(inside & (grey > level)) for level in (csf_top, gm_top)]
    return {
        f"space-{space}.jpg": jpeg(sheet.marked(sheet.grey(scan, 0, _white_level(scan, brain)))),
        f"space-{space}-template.jpg": jpeg(sheet.marked(grey)),
        f"space-{space}-edges.png": layer(edges, [COLOURS["GM"], COLOURS["WM"]]),
    }


def draw_preview(image: Volume, *, spacing: Spacing) -> dict[str, bytes]:
    """Draw an image that could not be processed, as the contents of files by their names.

    Examples
    --------
    >>> sorted(draw_preview(np.ones((8, 8, 8), np.float32), spacing=(9.0, 9.0, 9.0)))
    ['preview.jpg', 'thumbnail.webp']
    """
    sheet = Sheet.three_planes(np.array([np.zeros(3), np.multiply(image.shape, spacing)]), spacing)
    planes = sheet.planes(image)
    grey = sheet.grey(planes, 0, _bright_level(planes))
    return {
        "preview.jpg": jpeg(sheet.marked(grey)),
        "thumbnail.webp": _thumbnail(grey, np.zeros(grey.shape, bool)),
    }


def _mosaics(scan: ProcessedScan, sheet: Sheet, white: float) -> dict[str, bytes]:
    brain = sheet.region(sheet.planes(scan.mask))
    figures = {
        "head.jpg": jpeg(sheet.marked(sheet.grey(sheet.planes(scan.corrected), 0, white))),
        "mask.png": layer([outline(brain)], [COLOURS["mask"]]),
    }
    if scan.labels is None:
        return figures
    tissue, wm = _tissues(sheet, scan.labels)
    return figures | {
        "brain.jpg": jpeg(sheet.marked(sheet.grey(sheet.planes(scan.denoised), 0, white))),
        "outlines.png": layer([outline(tissue), outline(wm)], [COLOURS["GM"], COLOURS["WM"]]),
        "labels.png": layer([brain, tissue, wm], [COLOURS[t] for t in ("CSF", "GM", "WM")], opacity=150),
    }


def _close_ups(scan: ProcessedScan, sheet: Sheet, white: float) -> dict[str, bytes]:
    planes = {name: sheet.planes(getattr(scan, name)) for name in ("image", "corrected", "denoised")}
    greys = {name: sheet.grey(slices, 0, white) for name, slices in planes.items()}
    mask = sheet.region(sheet.planes(scan.mask))
    removed = [old - new for old, new in zip(planes["corrected"], planes["denoised"], strict=True)]
    limit = max(3 * scan.sigma, 1e-3 * white)
    return {f"{name}.jpg": jpeg(sheet.marked(grey)) for name, grey in greys.items()} | {
        "residual.jpg": jpeg(sheet.marked(sheet.grey(removed, -limit, limit) * mask), quality=60),
        "field.jpg": jpeg(_field(sheet, scan.field, greys["denoised"], mask)),
        "histogram.svg": draw_histogram(scan).encode(),
    }


def _overview(scan: ProcessedScan, sheet: Sheet, white: float) -> dict[str, bytes]:
    # Denoising would hide some of the ripple that the reviewer is looking for.
    grey = sheet.grey(sheet.planes(scan.corrected), 0, white)
    mask = sheet.region(sheet.planes(scan.mask))
    regions = (
        {} if scan.labels is None else dict(zip(("GM", "WM"), _tissues(sheet, scan.labels), strict=True))
    )
    regions["mask"] = mask
    return {
        "overview.webp": webp(sheet.marked(grey), quality=50, method=0),
        "overview-outlines.png": layer([*map(outline, regions.values())], [COLOURS[n] for n in regions]),
        "thumbnail.webp": _thumbnail(grey, mask),
    }


def _tissues(sheet: Sheet, labels: NDArray) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """Grey and white matter together, and white matter alone."""
    planes = sheet.planes(labels)
    return sheet.region([(p == 1) | (p == 2) for p in planes]), sheet.region([p == 2 for p in planes])


def _brain_region(scan: ProcessedScan, atlas: Atlas) -> NDArray[np.float64]:
    """The box around the mask and the fitted template, so that a mask which misses brain is seen to."""
    masked = _box_mm(scan.mask, scan.spacing)
    fitted = atlas.brain_points @ scan.fit.affine[:3, :3].T + scan.fit.affine[:3, 3]
    points = np.vstack([masked, fitted.clip(0, np.multiply(scan.mask.shape, scan.spacing))])
    return np.array([points.min(0), points.max(0)])


def _box_mm(mask: Mask, spacing: Spacing) -> NDArray[np.float64]:
    """The corners of the box around a mask, or of the whole image if the mask is empty."""
    box = bounding_box(mask) if mask.any() else [slice(0, length) for length in mask.shape]
    return np.array([(part.start, part.stop) for part in box]).T * np.array(spacing)


def _slices_through(
    regions: NDArray, spacing: Spacing, step: Sequence[int], box: NDArray
) -> list[list[tuple[int, float]]]:
    """Where to cut, given the labels at every `step` voxels."""
    where = np.flatnonzero(regions != 0)
    codes = regions.ravel()[where]

    def middle(normal: int, structure: str, side: str | None) -> float | None:
        voxels = where[np.isin(codes, codes_of(structure, side=side), kind="sort")]
        if voxels.size * np.prod(spacing) * np.prod(step) < 1000 * _LEAST_ML:
            return None
        # The lower median is a slice that holds some of the structure, even of scattered lesions.
        index = np.quantile(np.unravel_index(voxels, regions.shape)[normal], 0.5, method="lower")
        return (index * step[normal] + 0.5) * spacing[normal]

    rows = []
    for normal, aims in _THROUGH.items():
        positions: list[float] = []
        for aim, share in zip(aims, _OTHERWISE[normal], strict=True):
            position = middle(normal, *aim)
            if position is None or any(abs(position - other) < _LEAST_APART_MM for other in positions):
                position = box[0, normal] + share * np.ptp(box[:, normal])
            positions.append(position)
        rows.append([(normal, position) for position in sorted(positions)])
    return rows


def _tissue_thresholds(levels: NDArray[np.uint8]) -> Sequence[float]:
    """The grey levels between CSF, grey and white matter in a T1-weighted brain."""
    from skimage.filters import threshold_multiotsu

    counts = np.bincount(levels, minlength=256)
    return threshold_multiotsu(hist=counts, classes=3) if np.count_nonzero(counts) >= 3 else (0, 0)


def _white_level(planes: Sequence[NDArray], masks: Sequence[NDArray]) -> float:
    inside = [plane[mask] for plane, mask in zip(planes, masks, strict=True)]
    return _HEADROOM * _bright_level(inside if any(map(np.size, inside)) else planes)


def _bright_level(parts: Sequence[NDArray]) -> float:
    return float(np.percentile(np.concatenate([part.ravel() for part in parts]), 99.5))


def _field(sheet: Sheet, field: Volume, anatomy: NDArray[np.uint8], mask: NDArray[np.bool_]) -> Image.Image:
    """The field in the mask on a logarithmic scale about 1, the head around it, and a colour bar."""
    logarithms = [np.log(plane) for plane in sheet.planes(field)]
    reach = np.abs(sheet.labels(logarithms)[::4, ::4][mask[::4, ::4]])
    needed = np.exp(np.percentile(reach, 98)) if reach.size else 1
    limit = next((limit for limit in _FIELD_LIMITS if limit >= needed), _FIELD_LIMITS[-1])

    stops = np.array([ImageColor.getrgb(colour) for colour in _FIELD_COLOURS])
    table = np.transpose([np.interp(range(256), np.linspace(0, 255, len(stops)), c) for c in stops.T])

    def coloured(levels: NDArray[np.uint8]) -> Image.Image:
        picture = Image.fromarray(levels)
        picture.putpalette(table.astype(np.uint8).tobytes())
        return picture.convert("RGB")

    height, bar = sheet.shape[0], 512
    picture = Image.new("RGB", (WIDTH, height + 64))
    picture.paste(sheet.marked(anatomy))
    picture.paste(coloured(sheet.grey(logarithms, -np.log(limit), np.log(limit))), mask=Image.fromarray(mask))
    ramp = np.tile(np.linspace(0, 255, bar).astype(np.uint8), (16, 1))
    picture.paste(coloured(ramp), ((WIDTH - bar) // 2, height + 8))
    for share in np.linspace(-1, 1, 5):
        write(picture, ((WIDTH + share * bar) / 2, height + 32), f"{limit**share:.2f}", anchor="mt")
    return picture


def _thumbnail(grey: NDArray[np.uint8], mask: NDArray[np.bool_]) -> bytes:
    picture = Image.fromarray(grey)
    picture.thumbnail(_THUMBNAIL)
    inside = np.asarray(Image.fromarray(mask).resize(picture.size))
    picture = picture.convert("RGB")
    picture.paste(COLOURS["mask"], mask=Image.fromarray(outline(inside)))
    return webp(picture, quality=40)
