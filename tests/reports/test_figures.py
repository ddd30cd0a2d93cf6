from dataclasses import replace
from io import BytesIO
from xml.etree import ElementTree

import numpy as np
import pytest
from PIL import Image, ImageColor
from scipy import ndimage

from mrflow.io.images.template import load_atlas
from mrflow.reports.figures import draw_figures, draw_normalised, draw_preview, draw_regions
from mrflow.reports.histogram import draw_histogram
from mrflow.reports.slices import Sheet
from mrflow.reports.structures import STRUCTURE_COLOURS

REGION = np.array([[0.0, 0, 0], [120, 120, 120]])


def pixels(content, mode="L"):
    return np.asarray(Image.open(BytesIO(content)).convert("RGBA").convert(mode)).astype(int)


def ball(spacing, centre, radius):
    axes = np.ix_(*((np.arange(round(120 / h)) + 0.5) * h for h in spacing))
    return sum((axis - c) ** 2 for axis, c in zip(axes, centre, strict=True)) < radius**2


def boxes(volume, spacing):
    sheet = Sheet.three_planes(REGION, spacing)
    found = ndimage.find_objects(ndimage.label(sheet.region(sheet.planes(volume)))[0])
    return sorted(found, key=lambda box: box[1].start)


@pytest.mark.parametrize("spacing", [(1.0, 1.0, 1.0), (4.0, 1.0, 0.5), (1.0, 0.75, 3.0)])
def test_a_ball_is_round_in_every_plane(spacing):
    found = boxes(ball(spacing, (60, 60, 60), 48), spacing)
    assert len(found) == 3
    for rows, columns in found:
        assert rows.stop - rows.start == pytest.approx(columns.stop - columns.start, rel=0.03)


@pytest.mark.parametrize(
    ("centre", "moves"),
    [
        ((75, 60, 60), [(0, 1), (0, 1), (0, 0)]),
        ((60, 75, 60), [(-1, 0), (0, 0), (0, 1)]),
        ((60, 60, 75), [(0, 0), (-1, 0), (-1, 0)]),
    ],
    ids=["right", "anterior", "superior"],
)
def test_directions_are_as_the_letters_say(centre, moves):
    spacing = (1.0, 1.0, 1.0)
    old, new = (
        np.array([[part.start + part.stop for part in box] for box in boxes(ball(spacing, c, 30), spacing)])
        for c in ((60, 60, 60), centre)
    )
    assert np.array_equal(np.fix((new - old) / 20).clip(-1, 1), moves)
    letters = sorted(Sheet.three_planes(REGION, spacing)._letters())
    assert [text for *_, text in letters if len(text) == 1] == list("LRLRPA")


def test_labels_lie_on_their_tissues(figures):
    grey, colours = pixels(figures["brain.jpg"]), pixels(figures["labels.png"], "RGB")
    gm, wm = (np.median(grey[(colours == colour).all(2)]) for colour in ((230, 159, 0), (26, 133, 255)))
    assert gm / wm == pytest.approx(105 / 150, abs=0.04)


def test_the_field_is_orange_where_it_is_high(processed):
    field = np.broadcast_to(np.linspace(0.7, 1.3, 64, dtype=np.float32)[:, None, None], processed.mask.shape)
    picture = pixels(draw_figures(replace(processed, field=field), atlas=load_atlas())["field.jpg"], "RGB")
    warmth = picture[len(picture) // 2 - 30, :, 0] - picture[len(picture) // 2 - 30, :, 2]
    assert warmth[100] < -30 < 30 < warmth[340]


def test_the_histogram_peaks_at_the_tissues(figures):
    svg = ElementTree.fromstring(figures["histogram.svg"])
    marks = {text.text: float(text.get("x")) for text in svg.findall("{*}text")}
    for tissue, area in zip(("GM", "WM"), svg.findall("{*}polygon"), strict=False):
        points = np.array([point.split(",") for point in area.get("points").split()], float)
        assert points[points[:, 1].argmin(), 0] == pytest.approx(marks[tissue], abs=15)
    assert marks["WM"] == pytest.approx(1.5 * marks["100"], abs=1)


@pytest.mark.parametrize("shape", [(40, 50, 1), (3, 200, 3), (2, 2, 2)])
def test_any_image_has_a_preview(shape):
    preview = draw_preview(np.ones(shape, np.float32), spacing=(1.0, 2.0, 3.0))
    assert pixels(preview["preview.jpg"]).max() > 240


def test_a_scan_without_labels_or_with_a_stray_mask_is_drawn(processed):
    mask = np.zeros_like(processed.mask)
    mask[0, 0, 0] = True
    scan = replace(processed, mask=mask, labels=None, fractions=(), means=(), sigma=0.0)
    figures = draw_figures(scan, atlas=load_atlas())
    assert "labels.png" not in figures
    assert pixels(figures["head.jpg"]).mean() > 30


def test_a_scan_of_few_levels_draws_no_comb(processed):
    image = np.round(processed.image / 4) * 4
    svg = ElementTree.fromstring(draw_histogram(replace(processed, image=image)))
    heights = [float(point.split(",")[1]) for point in svg.find("{*}polyline").get("points").split()]
    assert np.abs(np.diff(heights, 2)).mean() < 3


def test_a_structure_is_drawn_where_it_lies_in_its_own_colour():
    spacing = (1.0, 2.0, 1.5)
    brain, hippocampus = ball(spacing, (60, 60, 60), 50), ball(spacing, (35, 50, 40), 8)
    regions = np.select([hippocampus, brain], [17, 2]).astype(np.uint16)
    figures = draw_regions((brain * 100 - hippocampus * 60).astype(np.float32), regions, spacing=spacing)
    grey, drawn = pixels(figures["regions.jpg"]), pixels(figures["regions-labels.png"], "RGBA")
    inside = drawn[..., 3] > 0
    assert (drawn[inside][:, :3] == ImageColor.getrgb(STRUCTURE_COLOURS["hippocampus"])).all()
    assert (grey[inside] < 0.75 * np.median(grey[grey > 50])).mean() > 0.95
    edge = pixels(figures["regions-outlines.png"], "RGBA")[..., 3] > 0
    assert np.array_equal(edge, inside & ~ndimage.binary_erosion(inside))


def test_the_templates_outlines_show_a_scan_that_is_out_of_place():
    spacing = (2.0, 2.0, 2.0)
    template = sum(50 * ball(spacing, (60, 60, 60), r) for r in (50, 42, 30)).astype(np.float32)

    def step_under_the_outlines(image):
        figures = draw_normalised(image, template, spacing=spacing, space="X")
        edge = pixels(figures["space-X-edges.png"], "RGBA")[..., 3] > 0
        return np.median(ndimage.morphological_gradient(pixels(figures["space-X.jpg"]), 5)[edge])

    assert step_under_the_outlines(7 * template) > 3 * step_under_the_outlines(
        np.roll(template, (3, 3, 3), (0, 1, 2))
    )


def test_empty_labels_and_a_flat_template_are_drawn():
    image = np.ones((20, 20, 20), np.float32)
    assert pixels(draw_regions(image, image * 0, spacing=(4, 4, 4))["regions-labels.png"], "RGBA").max() == 0
    assert pixels(draw_normalised(image, image, spacing=(4, 4, 4), space="X")["space-X.jpg"]).max() > 200
