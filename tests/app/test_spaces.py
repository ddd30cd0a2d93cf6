"""``--output-spaces`` and ``--atlases``, through the commands."""

import csv
import json
import shutil

import nibabel as nb
import numpy as np
import pytest

from mrflow.algorithms.phantom import make_phantom
from mrflow.io.images.template import load_template

OPTIONS = ("--participant-label", "01", "--output-spaces", "Tiny:res-1", "--atlases", "Halves")
NORMALISED = (
    "desc-preproc_T1w",
    "desc-brain_mask",
    "dseg",
    *(f"label-{tissue}_probseg" for tissue in ("GM", "WM", "CSF")),
    *(f"label-{tissue}_desc-modulated_probseg" for tissue in ("GM", "WM")),
)


@pytest.fixture(scope="module")
def template():
    return make_phantom(load_template(), spacing=3.0, variation=0)


@pytest.fixture
def templateflow(template, tmp_path, monkeypatch):
    """A coarse template with a skull, and an atlas of its two halves."""
    folder = tmp_path / "templateflow" / "tpl-Tiny"
    folder.mkdir(parents=True)
    monkeypatch.setenv("TEMPLATEFLOW_HOME", str(folder.parent))
    halves = np.where(np.indices(template.mask.shape)[0] < len(template.mask) / 2, 1035, 2035) * template.mask
    images = {"T1w": template.clean, "desc-brain_mask": template.mask, "atlas-Halves_dseg": halves}
    for name, image in images.items():
        nb.save(
            nb.Nifti1Image(image.astype("f4"), template.affine), folder / f"tpl-Tiny_res-01_{name}.nii.gz"
        )
    (folder / "tpl-Tiny_atlas-Halves_dseg.tsv").write_text("index\tname\n1035\tleft\n2035\tright\n")
    grid = {"shape": template.mask.shape, "zooms": template.spacing, "origin": list(template.affine[:3, 3])}
    (folder / "template_description.json").write_text(json.dumps({"res": {"01": grid}}))
    return folder


def images_of(study):
    return {name: time for name, time in study.times().items() if name.endswith(".nii.gz")}


def test_a_space_and_an_atlas_are_added_to_a_finished_folder(finished, templateflow, template, validate):
    before, record = images_of(finished), finished.record("01")
    assert finished.run(*OPTIONS) == 0
    assert before.items() <= images_of(finished).items()
    assert record.items() <= finished.record("01").items()
    assert finished.record("01")["registration_overlap.Tiny"] > 0.8

    moved = {name: nb.load(finished.output("01", f"space-Tiny_res-1_{name}.nii.gz")) for name in NORMALISED}
    assert all(np.allclose(image.affine, template.affine) for image in moved.values())
    assert (moved["dseg"].get_fdata() == template.labels)[template.mask].mean() > 0.8
    modulated = moved["label-GM_desc-modulated_probseg"].get_fdata()
    assert modulated.sum() * 0.027 == pytest.approx(record["volume_gm_ml"], rel=0.005)
    assert modulated.max() > 1
    for direction in ("from-T1w_to-Tiny", "from-Tiny_to-T1w"):
        assert finished.output("01", f"{direction}_mode-image_xfm.h5").exists()

    parcels = nb.load(finished.output("01", "atlas-Halves_desc-regions_dseg.nii.gz")).get_fdata()
    assert set(np.unique(parcels)) == {0, 1035, 2035}
    assert finished.run(level="group") == 0
    with (finished.out / "group_atlas-Halves.tsv").open() as file:
        row = next(csv.DictReader(file, delimiter="\t"))
    assert float(row["left"]) + float(row["right"]) == pytest.approx(record["volume_gm_ml"], rel=0.02)

    def credited(name):
        return json.loads(finished.output("01", f"{name}.json").read_text())["Methods"]

    assert "registration" in credited("space-Tiny_res-1_dseg") and "registration" not in credited("dseg")
    assert "diffeomorphic registration" in (finished.out / "sub-01.html").read_text()
    validate(finished.out)


def test_only_what_changed_is_redone_and_the_order_does_not_matter(fresh, templateflow, capsys):
    assert fresh.run(*OPTIONS) == 0
    at_once, times = fresh.results(), fresh.times()
    assert fresh.run(*OPTIONS) == fresh.run(*OPTIONS[:2]) == 0
    assert fresh.times() == times

    fresh.output("01", "space-Tiny_res-1_dseg.nii.gz").unlink()
    (templateflow / "tpl-Tiny_atlas-Halves_dseg.tsv").write_text("index\tname\n1035\tport\n2035\tstarboard\n")
    assert fresh.run(*OPTIONS) == 0
    assert "space-Tiny_res-1 and atlas-Halves must be added" in capsys.readouterr().err
    changed = {name for name, checksum in fresh.results().items() if at_once[name] != checksum}
    assert "port" in fresh.output("01", "atlas-Halves_morph.tsv").read_text()
    assert all(name.endswith((".tsv", "desc-qc_T1w.json")) for name in changed)

    # Results in a space must not outlive the native ones that they came from.
    assert fresh.run(*OPTIONS[:2], "--denoise", "none") == 0
    assert not [name for name in fresh.results() if "Tiny" in name or "Halves" in name]


def test_an_image_edited_in_place_is_kept_until_replaced_and_then_moved(finished, templateflow, capsys):
    def moved():
        return sorted(path.read_bytes() for path in finished.out.glob("logs/edited/*"))

    assert finished.run(*OPTIONS) == 0
    finished.output("01", "atlas-Halves_desc-regions_dseg.nii.gz").write_bytes(b"parcels")
    finished.output("01", "space-Tiny_res-1_dseg.nii.gz").write_bytes(b"tissues")
    crash = finished.out / "logs" / "sub-01_T1w_crash.txt"
    crash.write_text("An earlier attempt to add the atlas.")
    assert finished.run(*OPTIONS[:2], *OPTIONS[4:]) == 0
    assert "logs/edited: sub-01_atlas-Halves_desc-regions_dseg.nii.gz. " in capsys.readouterr().err
    assert moved() == [b"parcels"] and not crash.exists()
    assert finished.run(*OPTIONS[:2], "--denoise", "none") == 0
    assert moved() == [b"parcels", b"tissues"]


def test_other_contrasts_get_names_of_their_own(fresh, templateflow, capsys):
    for contrast in ("T2w", "FLAIR"):
        head = make_phantom(load_template(), spacing=3.0, contrast=contrast)
        nb.save(nb.Nifti1Image(head.image, head.affine), str(fresh.scan("01")).replace("T1w", contrast))
    assert fresh.run(*OPTIONS, "-m", "T2w", "FLAIR") == 0
    assert "not segmented, so get no parcels: sub-01_FLAIR" in capsys.readouterr().err
    written = {path.name for path in fresh.output("01", "").parent.glob("*Tiny*.nii.gz")}
    assert len(written) == len(NORMALISED) + 2
    assert all("T2w" in name or "FLAIR" in name for name in written)


@pytest.mark.parametrize("damage", ["missing", "empty"])
def test_a_template_that_is_not_fetched_stops_the_run_at_once(fresh, templateflow, damage, capsys):
    if damage == "missing":
        shutil.rmtree(templateflow)
    else:
        (templateflow / "tpl-Tiny_res-01_T1w.nii.gz").write_bytes(b"")
    assert fresh.run(*OPTIONS) == 2
    assert "templateflow" in capsys.readouterr().err and not fresh.out.exists()
