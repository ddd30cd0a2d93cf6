"""Finding scans and masks. No image is opened, so the files are empty."""

import json
import os

import pytest
from bids import BIDSLayout

from mrflow.errors import SetupError
from mrflow.io.inputs.dataset import find_scans
from mrflow.io.inputs.masks import attach_supplied

NAMES = [
    "sub-01_T1w",
    "sub-02_ses-a_acq-fast_run-01_T1w",
    "sub-02_ses-a_acq-fast_run-02_T1w",
    "sub-02_ses-b_T1w",
    "sub-a+b_ce-gd_echo-1_part-mag_T1w",
]


def touch(root, *places):
    for place in places:
        (root / place).parent.mkdir(parents=True, exist_ok=True)
        (root / place).touch()


@pytest.fixture
def root(tmp_path):
    root = tmp_path / "sub-99 données" / "run-7_acq-x"
    for name in (*NAMES, "sub-01_T2w", "sub-03_T2w"):
        folders = "/".join(part for part in name.split("_") if part.startswith(("sub-", "ses-")))
        touch(root, f"{folders}/anat/{name}.nii.gz")
    (root / "dataset_description.json").write_text('{"Name": "x", "BIDSVersion": "1.10.0"}')
    return root


def find(root, **options):
    jobs, notes = find_scans(root, root.parent / "out", **options)
    return [job.outputs.name for job in jobs], " ".join(notes)


def test_it_finds_what_a_pybids_layout_finds(root):
    jobs, notes = find_scans(root, root.parent / "out")
    expected = BIDSLayout(root).get(suffix="T1w", return_type="filename")
    assert [str(job.source) for job in jobs] == sorted(expected)
    assert [job.outputs.name for job in jobs] == NAMES
    assert notes == ["Skipped, as they have no T1w scan: sub-03."]


def test_selection(root):
    assert find(root, subjects=["a+b", "01", "01"])[0] == [NAMES[4], NAMES[0]]
    assert find(root, sessions=["b"])[0] == [NAMES[3]]
    assert find(root, contrasts=["T2w", "FLAIR"])[0] == ["sub-01_T2w", "sub-03_T2w"]
    assert "No subject has the session c" in find(root, sessions=["b", "c"])[1]


def test_only_the_subjects_asked_for_are_listed(root, monkeypatch):
    listed, scandir = [], os.scandir
    monkeypatch.setattr(os, "scandir", lambda path: listed.append(str(path)) or scandir(path))
    find(root, subjects=["01"])
    assert [p for p in listed if p.startswith(str(root))] == [f"{root}/sub-01", f"{root}/sub-01/anat"]


def test_clutter_is_ignored(root):
    before = find(root)
    touch(root, ".DS_Store", "sub-01/anat/._sub-01_T1w.nii.gz", "derivatives/sub-04/anat/sub-04_T1w.nii.gz")
    touch(root, "sub-01/func/x.nii", "sourcedata/x", "subjects.txt", "sub-01/anat/sub-01_T1w.json")
    (root / "sourcedata" / "dead").symlink_to("absent")
    assert find(root) == before


@pytest.mark.parametrize(
    "place",
    [
        "sub-01/anat/sub-01_t1w.nii.gz",
        "sub-01/anat/sub-1_run-2_T1w.nii.gz",
        "sub-01/anat/sub-01_run-2_acq-x_T1w.nii.gz",
        "sub-01/anat/sub-01_T1w (1).nii.gz",
        "sub-01/anat/sub-01_T1w.mgz",
        "sub-01/sub-01_T1w.nii.gz",
        "sub-01/Anat/sub-01_T1w.nii.gz",
        "sub-02/ses-c/anat/sub-02_T1w.nii.gz",
        "sub-02/ses-c_1/anat/sub-02_ses-c_1_T1w.nii.gz",
        "sub-01/anat/sub-01_part-phase_T1w.nii.gz",
    ],
)
def test_a_skipped_image_is_named(root, place):
    touch(root, place)
    names, notes = find(root)
    assert names == NAMES and place in notes


def test_a_misnamed_subject_is_named(root):
    touch(root, "sub-04_x/anat/sub-04_x_T1w.nii.gz")
    assert "not valid BIDS: sub-04_x." in find(root)[1]


def test_without_validation_names_still_keep_scans_apart(root):
    (root / "dataset_description.json").unlink()
    touch(root, "sub-02/ses-c/anat/sub-02_T1w.nii.gz", "sub-02/ses-d/anat/sub-02_T1w.nii.gz")
    assert set(find(root, validate=False)[0]) == {*NAMES, "sub-02_ses-c_T1w", "sub-02_ses-d_T1w"}
    with pytest.raises(SetupError, match="not a BIDS dataset"):
        find(root)


def test_two_files_of_one_name_give_one_scan_and_a_warning(root):
    touch(root, "sub-01/anat/sub-01_T1w.nii")
    (job,), _ = find_scans(root, root.parent, subjects=["01"])
    assert job.source.suffix == ".gz" and "sub-01_T1w.nii was left out" in job.warnings[0]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"subjects": ["1"]}, "no subject 1. Did you mean 01"),
        ({"subjects": ["01", "03"]}, "no T1w scan for sub-03"),
        ({"contrasts": ["PDw"]}, "no PDw scan"),
        ({"sessions": ["c"]}, "in session c.* The sessions are a, b"),
    ],
)
def test_nothing_to_do_is_an_error(root, options, cause):
    with pytest.raises(SetupError, match=cause):
        find(root, **options)


@pytest.mark.parametrize(
    ("query", "expected"),
    [
        ({"acquisition": "fast"}, [1, 2]),
        ({"acquisition": None}, [0, 3, 4]),
        ({"acq": "*", "run": 2}, [2]),
        ({"run": ["001", None], "session": "<Query.ANY: 2>"}, [1, 3]),
        ({"session": "ses-b", "datatype": "anat", "suffix": "T1w", "extension": ["nii", ".nii.gz"]}, [3]),
    ],
)
def test_filters(root, tmp_path, query, expected):
    (tmp_path / "filter").write_text(json.dumps({"t1w": query, "bold": {"task": "rest"}}), encoding="utf-16")
    assert find(root, filter_file=tmp_path / "filter")[0] == [NAMES[n] for n in expected]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ({"acquisition": "fast"}, "Each entry must be"),
        ({"t1w": {"aquisition": "fast"}}, "Did you mean acquisition"),
        ({"t1w": {"run": 1.5}}, "Give a label"),
        ({"t1w": {"run": 9}}, "passes the filter"),
    ],
)
def test_a_bad_filter_is_an_error(root, tmp_path, content, cause):
    (tmp_path / "filter").write_text(json.dumps(content))
    with pytest.raises(SetupError, match=cause):
        find(root, filter_file=tmp_path / "filter")


def test_a_mask_goes_only_to_the_scan_with_its_entities(root, tmp_path):
    expected = {
        "sub-01_T1w": "sub-01/anat/sub-01_desc-brain_mask.nii",
        NAMES[2]: "sub-02/ses-a/anat/sub-02_ses-a_acq-fast_run-02_desc-brain_mask.nii.gz",
        "sub-03_T2w": "sub-03/anat/sub-03_space-T2w_desc-brain_mask.nii.gz",
    }
    others = "sub-02/ses-b/anat/sub-02_ses-b_space-MNI152Lin_desc-brain_mask.nii.gz"
    touch(tmp_path / "masks", *expected.values(), others)
    jobs, _ = find_scans(root, tmp_path / "out", contrasts=["T1w", "T2w"])
    jobs, (note,), _ = attach_supplied(jobs, [("masks", tmp_path / "masks")], tmp_path / "out")
    found = {job.outputs.name: str(job.mask.relative_to(tmp_path / "masks")) for job in jobs if job.mask}
    assert found == expected and "sub-01_T2w" in note


def test_of_several_folders_the_last_with_a_mask_wins(root, tmp_path):
    first, second = (f"{name}/sub-01/anat/sub-01_desc-brain_mask.nii.gz" for name in "ab")
    touch(tmp_path, first, second, "a/sub-02/ses-b/anat/sub-02_ses-b_desc-brain_mask.nii.gz")
    jobs, _ = find_scans(root, tmp_path / "out")
    jobs, _, links = attach_supplied(jobs, [("masks", tmp_path / name) for name in "ab"], tmp_path / "out")
    uris = [job.mask_uri.split(":") for job in jobs if job.mask]
    assert [links[name] / place for _, name, place in uris] == [job.mask for job in jobs if job.mask]
    assert jobs[0].mask == tmp_path / second and len(uris) == len(links) == 2


@pytest.mark.parametrize(
    ("place", "owner"),
    [
        ("sub-01/anat/sub-01_label-lesion_roi.nii.gz", "sub-01_T1w"),
        ("sub-01/anat/sub-01_T1w_label-lesion_roi.nii", "sub-01_T1w"),
        ("sub-01/anat/sub-01_space-T2w_label-lesion_roi.nii.gz", "sub-01_T2w"),
        ("sub-a+b/anat/sub-a+b_label-lesion_roi.nii.gz", NAMES[4]),
        ("sub-02/ses-a/anat/sub-02_ses-a_acq-fast_run-02_label-lesion_roi.nii.gz", NAMES[2]),
        ("sub-02/ses-a/anat/sub-02_ses-a_label-lesion_roi.nii.gz", None),
        ("sub-01/anat/sub-01_space-MNI152Lin_label-lesion_roi.nii.gz", None),
    ],
)
@pytest.mark.parametrize("beside", [True, False])
def test_a_lesion_mask_goes_to_one_scan_or_is_named_as_unused(root, tmp_path, place, owner, beside):
    folder = root if beside else tmp_path / "tracings"
    touch(folder, place)
    jobs, notes = find_scans(root, tmp_path / "out", contrasts=["T1w", "T2w"])
    assert "lesion" not in str(notes)
    jobs, notes, _ = attach_supplied(jobs, [] if beside else [("lab", folder)], tmp_path / "out")
    expected = {owner: (folder / place, f"bids:{'raw' if beside else 'lab'}:{place}")} if owner else {}
    assert {job.outputs.name: (job.lesion, job.lesion_uri) for job in jobs if job.lesion} == expected
    assert (place in str(notes)) == (owner is None)


@pytest.mark.parametrize(
    ("uniform", "inversions", "expected"),
    [
        ("UNIT1", ["inv-1", "inv-2"], 1),
        ("UNIT1", ["inv-02_part-mag", "inv-02_part-phase"], 0),
        ("run-2_UNIT1", ["run-1_inv-2", "run-2_flip-2_inv-2"], 1),
        ("rec-den_UNIT1", ["inv-2"], 0),
        ("acq-a_UNIT1", ["acq-b_inv-2", "acq-a_inv-1"], None),
    ],
)
def test_a_uniform_image_gets_its_own_second_inversion(root, uniform, inversions, expected):
    places = [f"sub-04/anat/sub-04_{name}_MP2RAGE.nii.gz" for name in inversions]
    touch(root, f"sub-04/anat/sub-04_{uniform}.nii.gz", *places)
    (job,), _ = find_scans(root, root.parent / "out", contrasts=["UNIT1"])
    assert job.inversion_uri == (None if expected is None else f"bids:raw:{places[expected]}")
    with pytest.raises(SetupError, match=r"sub-04.*MP2RAGE.*-m UNIT1"):
        find(root, subjects=["04"])


@pytest.mark.parametrize(
    ("entities", "kind", "said"),
    [
        ("space-MNI152NLin2009cAsym_desc-preproc", "derivative", None),
        ("space-Talairach", "raw", None),
        ("desc-preproc", "raw", "derivative by its name"),
        ("space-ACPC_desc-preproc", "derivative", "derivative by its name"),
        ("run-1", "derivative", "in a derivative dataset"),
    ],
)
def test_a_derivative_is_skipped_or_warned_of(root, entities, kind, said):
    touch(root, f"sub-04/anat/sub-04_{entities}_T1w.nii.gz")
    (root / "dataset_description.json").write_text(json.dumps({"Name": "x", "DatasetType": kind}))
    jobs, notes = find_scans(root, root.parent / "out", subjects=["04"], validate=False, required=False)
    if said:
        assert said in jobs[0].warnings[0] and "desc-" not in jobs[0].outputs.name
    else:
        assert not jobs and "template's space" in notes[0]


def test_a_scan_wins_over_what_was_derived_from_it(root):
    touch(root, "sub-01/anat/sub-01_desc-preproc_T1w.nii.gz")
    (job,), notes = find_scans(root, root.parent / "out", subjects=["01"], validate=False)
    assert job.source.name == "sub-01_T1w.nii.gz" and not job.warnings and "derived" in notes[0]
