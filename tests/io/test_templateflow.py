"""Finding templates and atlases, and what a user is told when they are not there."""

import json
import shutil

import nibabel as nb
import numpy as np
import pytest

from mrflow.errors import SetupError
from mrflow.io.images.atlases import find_atlas, find_atlases
from mrflow.io.images.templateflow import find_space, find_spaces, output_grid

LABELS = np.array([0, 1, 2, 1035], np.int16).repeat(16).reshape(4, 4, 4)
TABLE = "index\tname\n1\tone\n2\ttwo\n1035\tinsula\n"
PARCELS = ((1, "one"), (2, "two"), (1035, "insula"))


def save(path, array=LABELS, mm=1.0):
    path.parent.mkdir(parents=True, exist_ok=True)
    nb.save(nb.Nifti1Image(array, np.diag([mm, mm, mm, 1])), path)
    return path


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """A template whose res-01 has 0.5 mm, res-02 1 mm and res-03 3 mm, with one atlas."""
    monkeypatch.setenv("TEMPLATEFLOW_HOME", str(tmp_path / "home"))
    folder, sizes = tmp_path / "home" / "tpl-Lab", {"01": 0.5, "02": 1.0, "03": 3.0}
    for res, mm in sizes.items():
        for ending in ("T1w", "desc-brain_T1w", "desc-brain_mask"):
            save(folder / f"tpl-Lab_res-{res}_{ending}.nii.gz", mm=mm)
    description = {"res": {res: {"zooms": [mm] * 3} for res, mm in sizes.items()}}
    (folder / "template_description.json").write_text(json.dumps(description))
    save(folder / "tpl-Lab_res-02_atlas-Lobes_dseg.nii.gz")
    (folder / "tpl-Lab_atlas-Lobes_dseg.tsv").write_text(TABLE)
    return folder


def test_a_resolution_is_an_index_and_all_share_one_registration(folder):
    plain, first, padded = find_spaces(["Lab", "Lab:res-1", "Lab:res-03", "Lab:res-1"])
    assert [output_grid(space).spacing[0] for space in (plain, first, padded)] == [1, 0.5, 3]
    assert [space.label for space in (plain, first, padded)] == ["Lab", "Lab_res-1", "Lab_res-03"]
    assert plain.template == first.template == padded.template == find_atlas("Lobes").template
    assert plain.template.image.name == "tpl-Lab_res-02_T1w.nii.gz"
    assert plain.template.mask.name == "tpl-Lab_res-02_desc-brain_mask.nii.gz"


def test_the_checksum_follows_the_content_and_not_the_place(folder, tmp_path, monkeypatch):
    before = find_space("Lab").checksum, find_atlas("Lobes").checksum
    monkeypatch.setenv("TEMPLATEFLOW_HOME", str(shutil.copytree(folder.parent, tmp_path / "mounted [1]")))
    assert (find_space("Lab").checksum, find_atlas("Lobes").checksum) == before
    save(tmp_path / "mounted [1]/tpl-Lab/tpl-Lab_res-02_desc-brain_mask.nii.gz", LABELS.T)
    assert find_space("Lab").checksum != before[0] and find_atlas("Lobes").checksum != before[1]


@pytest.mark.parametrize("dead_link", [False, True])
@pytest.mark.parametrize(
    ("ending", "query"),
    [
        ("res-02_T1w.nii.gz", "resolution=2"),
        ("res-02_desc-brain_mask.nii.gz", "resolution=2"),
        ("res-03_T1w.nii.gz", "resolution=3"),
        ("res-02_atlas-Lobes_dseg.nii.gz", "atlas='Lobes'"),
        ("atlas-Lobes_dseg.tsv", "atlas='Lobes'"),
    ],
)
def test_a_placeholder_says_how_to_fetch_it(folder, ending, query, dead_link):
    path = folder / f"tpl-Lab_{ending}"
    path.unlink()
    path.symlink_to("../.git/annex/objects/x") if dead_link else path.touch()
    with pytest.raises(SetupError, match=rf"{path.name}.*api\.get\('Lab', {query}"):
        find_space("Lab:res-3"), find_atlas("Lobes")


def test_a_truncated_template_is_refused(folder):
    path = folder / "tpl-Lab_res-02_T1w.nii.gz"
    save(path, np.random.default_rng(0).random((30, 30, 30)))
    path.write_bytes(path.read_bytes()[:-999])
    with pytest.raises(SetupError, match="truncated"):
        find_space("Lab")


@pytest.mark.parametrize("name", ["MNI152NLin2009cAsym", "MNI152NLin2009cSym", "MNI152NLin6Asym"])
def test_one_mni_template_is_not_offered_for_another(folder, name):
    with pytest.raises(SetupError) as error:
        find_space(name)
    assert "Did you mean" not in str(error.value)


def test_an_atlas_is_fetched_from_the_template_that_has_it(folder):
    with pytest.raises(SetupError, match=r"api\.get\('MNI152NLin2009cSym', atlas='CerebrA'"):
        find_atlas("CerebrA")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("lab", "Did you mean Lab"),
        ("MNI152NLin2009cAsym", r"api\.get\('MNI152NLin2009cAsym'"),
        ("Lab:res-4", "only with res-1, res-2, res-3"),
        ("Lab:res-native", "one of the template's numbers"),
        ("Lab:res-1:res-2", "is not a name"),
        ("Lab:den-32k", "unknown part 'den'"),
        ("Lab:cohort-1", "has no cohorts"),
        ("../Lab", "is not a name"),
        ("", "is not a name"),
        ("anat", "always written"),
        ("MNI152NLin2009aSym:res-0", "res-1 and res-2"),
    ],
)
def test_a_wrong_space_is_explained(folder, text, message):
    with pytest.raises(SetupError, match=message):
        find_space(text)


def test_a_cohort_is_named_as_smriprep_names_it(folder):
    image = save(folder.parent / "tpl-Child/cohort-2/tpl-Child_cohort-2_res-1_T1w.nii.gz")
    space = find_space("Child:cohort-2:res-1")
    assert (space.label, space.template.image, space.template.mask) == ("Child+2_res-1", image, None)
    with pytest.raises(SetupError, match="Child:cohort-2"):
        find_space("Child")


def test_the_versions_of_an_atlas_are_told_apart(folder):
    for count in (100, 1000):
        save(folder / f"tpl-Lab_res-02_atlas-Nets_desc-{count}_dseg.nii.gz")
        (folder / f"tpl-Lab_atlas-Nets_desc-{count}_dseg.tsv").write_text(TABLE.replace("one", f"of {count}"))
    found = find_atlases(["Nets:desc-100", "Nets:desc-1000:res-2", "Nets:desc-100"])
    assert [(a.name, a.parcels[0][1]) for a in found] == [("Nets+100", "of 100"), ("Nets+1000", "of 1000")]
    for text in ("Nets", "Nets:desc-10"):
        with pytest.raises(SetupError, match="Name one of Nets:desc-100, Nets:desc-1000"):
            find_atlas(text)
    with pytest.raises(SetupError, match="Did you mean Lobes"):
        find_atlas("lobes")


def test_an_atlas_by_its_path(folder, tmp_path):
    image = save(tmp_path / "mine_space-Lab_dseg.nii.gz")
    (tmp_path / "space-Lab_dseg.tsv").write_text(TABLE)
    with pytest.raises(SetupError, match=r"Write .*mine_space-Lab_dseg\.tsv"):
        find_atlas(str(image))
    (tmp_path / "mine_space-Lab_dseg.tsv").write_text(TABLE)
    atlas = find_atlas(str(image))
    assert (atlas.name, atlas.template.name, atlas.parcels) == ("mine", "Lab", PARCELS)
    with pytest.raises(SetupError, match="which space"):
        find_atlas(str(save(tmp_path / "atlas-Mine_dseg.nii.gz")))
    twin = save(tmp_path / "tpl-Lab_atlas-Lobes_dseg.nii.gz", LABELS.T)
    (tmp_path / "tpl-Lab_atlas-Lobes_dseg.tsv").write_text(TABLE)
    with pytest.raises(SetupError, match="both be written as atlas-Lobes"):
        find_atlases(["Lobes", str(twin)])


@pytest.mark.parametrize(
    ("content", "parcels"),
    [
        (TABLE.replace("\n", "\r\n").encode("utf-16"), PARCELS),
        (b'\xef\xbb\xbfName\tIndex\t\n"insula"\t1035.0\n two \t2\n\none\t1\nUnknown\t0\nspare\t7', PARCELS),
        (b"index\tname\n1\tNA\n2\t007\n1035\t<b>\n", ((1, "NA"), (2, "007"), (1035, "<b>"))),
        (b"label\tname\themi\n1\ta\tL\n2\ta\tR\n1035\tb\tL\n", ((1, "a L"), (2, "a R"), (1035, "b"))),
        (b"index\tname\n1\ta\n2\ta\n1035\tb\n", ((1, "a (1)"), (2, "a (2)"), (1035, "b"))),
    ],
)
def test_tables_are_read_as_users_save_them(folder, content, parcels):
    (folder / "tpl-Lab_atlas-Lobes_dseg.tsv").write_bytes(content)
    assert find_atlas("Lobes").parcels == parcels


def test_a_table_that_counts_from_zero_does_not_shift_the_names(folder):
    save(folder / "tpl-Lab_res-02_atlas-Lobes_dseg.nii.gz", LABELS.clip(0, 2))
    table = folder / "tpl-Lab_atlas-Lobes_dseg.tsv"
    table.write_text("index\tname\n0\tleft\n1\tright\n")
    assert find_atlas("Lobes").parcels == ((1, "left"), (2, "right"))
    table.write_text("index\tname\n0\tBackground\n1\tleft\n")
    with pytest.raises(SetupError, match="no name for the labels 2"):
        find_atlas("Lobes")


@pytest.mark.parametrize(
    ("labels", "table", "message"),
    [
        (LABELS / 2, TABLE, "not whole numbers"),
        (LABELS * 100.0, TABLE, "at most 65,535"),
        (LABELS * 0, TABLE, "from 0 to 0"),
        (np.where(LABELS, np.inf, 0), TABLE, "at most 65,535"),
        (LABELS, TABLE.replace("\t", ","), "not separated by tabs"),
        (LABELS, TABLE.partition("\n")[2], "columns index and name"),
        (LABELS, TABLE + "2\tagain\n", "index 2 twice"),
        (LABELS, TABLE + "x\tmore\n", "index 'x'"),
    ],
)
def test_a_wrong_atlas_is_explained(folder, labels, table, message):
    save(folder / "tpl-Lab_res-02_atlas-Lobes_dseg.nii.gz", labels)
    (folder / "tpl-Lab_atlas-Lobes_dseg.tsv").write_text(table)
    with pytest.raises(SetupError, match=message):
        find_atlas("Lobes")
