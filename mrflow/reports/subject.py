"""A subject's report: one HTML file that needs nothing else."""

from io import BytesIO
from pathlib import Path

from PIL import Image

from mrflow.algorithms.quality.catalogue import REGIONAL_VOLUMES, SECTIONS
from mrflow.algorithms.quality.verdict import limits_on
from mrflow.io.atomic import write_atomically
from mrflow.io.derivatives.naming import find_results, report_path
from mrflow.reports.change import change_section
from mrflow.reports.page import data_uri, render
from mrflow.reports.paragraph import Paragraph, describe_methods
from mrflow.reports.provenance import settings_used
from mrflow.reports.records import read_result
from mrflow.reports.structures import PAIRS, STRUCTURE_COLOURS, UNPAIRED
from mrflow.stages import contrast_of

LARGEST_BYTES = 8_000_000
"""A subject with many scans gets smaller pictures, so that the report can still be sent by mail."""
_SCALES = (1, 0.7, 0.5, 0.35, 0.25)
_SHOWN_AFTER_FAILURE = ("preview", "head", "mask")
_PICTURES = (".jpg", ".png", ".svg")


def write_subject_report(root: Path, subject: str) -> Path:
    """Write ``sub-<subject>.html`` from the QC files and figures in an output folder.

    Parameters
    ----------
    root
        The output folder.
    subject
        The label, without ``sub-``.

    Returns
    -------
    Path
        The report.
    """
    scans, figures = [], {}
    runs: dict[Paragraph, list[dict]] = {}
    for outputs in sorted(
        find_results(root, subject), key=lambda s: (contrast_of(s.contrast) != "T1w", s.name)
    ):
        record = read_result(outputs)
        is_done = record["status"] in ("pass", "warn")
        scan = {
            "name": outputs.name,
            "record": record,
            "is_done": is_done,
            "settings": settings_used(record),
            "limits": limits_on(record, outputs.contrast),
            "has_regions": any(record[name] is not None for name in REGIONAL_VOLUMES),
        }
        scans.append(scan)
        figures[outputs.name] = {
            Path(name): path.read_bytes()
            for name, path in outputs.figures().items()
            if _is_shown(Path(name), is_done)
        }
        if is_done:
            runs.setdefault(describe_methods(record, outputs.contrast), []).append(scan)

    change = change_section(root, subject)

    def page(scale: float) -> str:
        pictures = {
            scan: {name.stem: uri for name, content in files.items() if (uri := _embed(name, content, scale))}
            for scan, files in figures.items()
        }
        values = {"subject": subject, "scans": scans, "runs": runs, "sections": SECTIONS, "change": change}
        structures = {"pairs": PAIRS, "unpaired": UNPAIRED, "structure_colours": STRUCTURE_COLOURS}
        return render("subject.html", pictures=pictures, scale=scale, **values, **structures)

    pages = (text for text in map(page, _SCALES) if len(text.encode(errors="replace")) < LARGEST_BYTES)
    path = report_path(root, subject)
    write_atomically(path, next(pages, None) or page(0))
    return path


def _is_shown(figure: Path, is_done: bool) -> bool:
    if figure.suffix not in _PICTURES or figure.stem.startswith("overview"):
        return False
    return is_done or figure.stem in _SHOWN_AFTER_FAILURE


def _embed(name: Path, content: bytes, scale: float) -> str | None:
    if not scale:
        return None
    if scale == 1 or name.suffix == ".svg":
        return data_uri(content, name.suffix[1:])
    try:
        picture = Image.open(BytesIO(content)).convert("RGBA" if name.suffix == ".png" else "RGB")
    except OSError:
        return None
    picture.thumbnail((picture.width * scale, picture.height))
    smaller = BytesIO()
    if name.suffix == ".png":
        picture.quantize(8).save(smaller, "PNG")
    else:
        picture.save(smaller, "JPEG", quality=70, optimize=True)
    return data_uri(smaller.getvalue(), name.suffix[1:])
