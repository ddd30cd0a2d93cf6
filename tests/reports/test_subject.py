import re

import pytest

from mrflow.algorithms.quality.catalogue import failed
from mrflow.reports import subject
from mrflow.reports.figures import draw_normalised, draw_regions
from mrflow.reports.paragraph import describe_methods
from mrflow.reports.provenance import provenance
from mrflow.reports.references import REFERENCES
from mrflow.reports.subject import write_subject_report
from mrflow.stages import STAGES


def test_the_report_follows_the_pipeline(tmp_path, publish, figures, record):
    publish("sub-01_T1w", pictures=figures)
    publish("sub-010_T1w")
    page = write_subject_report(tmp_path, "01").read_text()
    titles = ["Brain mask", "Bias field", "Correction and denoising", "Tissues", "Intensities in the mask"]
    assert re.findall("<h3>(.*)</h3>", page) == [*titles, "Measures"]
    assert page.index(f"<b>{record['volume_gm_ml']:.0f}</b>") < page.index("<img") < page.index("Methods")
    assert page.count("<img") == len(figures) - len(["thumbnail", "overview", "overview-outlines"])
    assert "sub-010" not in page


def test_regions_and_standard_spaces_are_shown_where_there_are_any(tmp_path, publish, processed):
    image, spacing = processed.denoised, processed.spacing
    volumes = {
        "volume_hippocampus_left_ml": 3.6,
        "volume_hippocampus_right_ml": 4.4,
        "volume_caudate_left_ml": 3,
    }
    scan = publish("sub-01_T1w", volumes | {"registration_overlap.A": 0.934})
    figures = draw_regions(image, processed.labels * 17, spacing=spacing)
    for space in ("A", "A_res-2"):
        figures |= draw_normalised(image, image, spacing=spacing, space=space)
    for name, content in figures.items():
        scan.figure(name).write_bytes(content)
    page = write_subject_report(tmp_path, "01").read_text()
    titles = ["Regions", "Regional volumes", "Normalised to A", "Normalised to A, res-2", "Measures"]
    assert re.findall("<h3>(.*)</h3>", page) == titles
    assert page.count("<img") == len(figures)
    words = " ".join(re.sub("<[^>]*>", " ", page).split())
    assert "Hippocampus 3.60 4.40 -20.0%" in words
    assert words.count("The Dice overlap of the brain masks is 0.93.") == 2
    assert "Caudate 3.00 n/a n/a" in words


@pytest.mark.parametrize("source", ["template", "stripped", "supplied"])
def test_the_settings_name_what_gave_the_mask(tmp_path, publish, source):
    publish("sub-01_T1w", {"mask_source": source})
    assert f"<th>Skull strip</th><td>{source}\n" in write_subject_report(tmp_path, "01").read_text()


def test_a_failed_scan_shows_its_cause_and_no_tissues(tmp_path, publish, figures):
    publish("sub-01_T1w", failed(["It is a fruit."]), figures)
    page = write_subject_report(tmp_path, "01").read_text()
    assert "It is a fruit." in page
    assert re.findall("<h[23]>([A-Z].*)</h", page) == ["Brain mask"]


def test_a_damaged_qc_file_costs_only_its_own_scan(tmp_path, publish):
    publish("sub-01_run-1_T1w")
    publish("sub-01_run-2_T1w").qc_file.write_text("{")
    page = write_subject_report(tmp_path, "01").read_text()
    assert "is not valid JSON" in page
    assert "badge pass" in page


@pytest.mark.parametrize(("largest", "words"), [(1_000_000, "reduced"), (50_000, "left out")])
def test_many_scans_stay_under_the_size_limit(tmp_path, publish, figures, monkeypatch, largest, words):
    monkeypatch.setattr(subject, "LARGEST_BYTES", largest)
    for session in "ab":
        publish(f"sub-01_ses-{session}_T1w", pictures=figures)
    path = write_subject_report(tmp_path, "01")
    assert path.stat().st_size < largest
    assert f"pictures are {words}" in path.read_text()


@pytest.mark.parametrize(
    ("stage", "name"), [(s, n) for s in STAGES for n in STAGES[s].methods if n != "none"]
)
def test_every_method_is_described_with_its_references(stage, name):
    record = provenance({stage: {"method": name, "strength": 0.25}}) | {"volume_gm_ml": 600}
    paragraph, method = describe_methods(record, "T1w"), STAGES[stage].methods[name]
    assert method.summary in paragraph.text
    assert "strength = 0.25" in paragraph.text
    for key in method.references:
        assert REFERENCES[key].citation in paragraph.text
        assert REFERENCES[key].entry in paragraph.references


def test_the_paragraph_claims_nothing_that_did_not_run(record):
    changes = {"mask_source": "supplied", "settings.denoise.method": "none", "volume_gm_ml": None}
    text, references = describe_methods(record | changes, "FLAIR")
    assert "made beforehand" in text
    assert "were not denoised" in text
    assert not re.search("extracted|segmented|Rudin", " ".join([text, *references]))
