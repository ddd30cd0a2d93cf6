"""The VBM script finds a planted effect, and only that."""

import json
import runpy
from pathlib import Path

import nibabel as nb
import numpy as np
import pytest

main = runpy.run_path(str(Path(__file__).parents[2] / "workflows" / "vbm.py"))["main"]
SPACE = ("--space", "MNI152NLin2009aSym:res-2", "--permutations", "200", "--fwhm", "4")
ATROPHY, HEAD_SIZE = np.s_[3:6, 3:6, 3:6], np.s_[12:15, 12:15, 12:15]


def write_scan(folder, name, grey, head_ml):
    anat = folder / name.split("_")[0] / "anat"
    anat.mkdir(parents=True, exist_ok=True)
    path = anat / f"{name}_space-MNI152NLin2009aSym_res-2_label-GM_desc-modulated_probseg.nii.gz"
    nb.save(nb.Nifti1Image(grey.astype("f4"), np.diag([2.0, 2, 2, 1])), path)
    record = {"status": "pass", "warnings": [], "volume_intracranial_ml": head_ml}
    (anat / f"{name}_desc-qc_T1w.json").write_text(json.dumps(record))


@pytest.fixture
def study(tmp_path):
    """Patients lack tissue in one place. They also have larger heads, which shows in another."""
    random, lines = np.random.default_rng(0), ["participant_id\tgroup\tage"]
    for n in range(24):
        head_ml = random.normal(1400 + 150 * (n % 2), 60)
        grey = random.normal(0.6, 0.05, (18, 18, 18))
        grey[ATROPHY] -= 0.2 * (n % 2)
        grey[HEAD_SIZE] *= (head_ml / 1400) ** 3
        write_scan(tmp_path, f"sub-{n}", grey, head_ml)
        lines.append(f"sub-{n}\t{'patient' if n % 2 else 'control'}\t{20 + n % 7 if n else 'n/a'}")
    (tmp_path / "people.tsv").write_text("\r\n".join([lines[0], *lines[:0:-1]]), encoding="utf-8-sig")
    return [str(path) for path in (tmp_path, tmp_path / "people.tsv", tmp_path / "vbm")]


def test_atrophy_is_found_and_head_size_is_allowed_for(study, capsys):
    def significant_t(*covariates):
        main([*study, *SPACE, "--test", "group", "--covariates", *covariates])
        t, logp = (nb.load(f"{study[2]}/{name}.nii.gz").get_fdata() for name in ("t", "logp_fwe"))
        return t * (logp > -np.log10(0.05))

    assert significant_t()[HEAD_SIZE].min() > 0
    t = significant_t("age", "volume_intracranial_ml")
    assert t[ATROPHY].max() < 0 and not t[9:].any()
    said = capsys.readouterr().out
    assert "sub-0 is left out: no age" in said and "group: patient - control in 23 people" in said


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--test", "weight"], "Nobody has"),
        (["--test", "participant_id"], "exactly two groups"),
        (["--test", "age", "--covariates", "age"], "cannot tell"),
        (["--test", "age", "--space", "MNI305"], "Run mrflow with --output-spaces MNI305"),
    ],
)
def test_a_study_that_cannot_be_analysed_is_refused(study, capsys, options, message):
    with pytest.raises(SystemExit):
        main([*study, *SPACE, *options])
    assert message in capsys.readouterr().err


def test_a_column_named_like_a_qc_key_hides_no_warning(study, capsys):
    table = Path(study[1])
    table.write_bytes(table.read_bytes().replace(b"group", b"status"))
    record = {"status": "warn", "warnings": ["It moved."], "volume_intracranial_ml": 1500}
    Path(study[0], "sub-1/anat/sub-1_desc-qc_T1w.json").write_text(json.dumps(record))
    main([*study, *SPACE, "--test", "status"])
    said = capsys.readouterr().out
    assert "sub-1 is included with a warning: It moved." in said and "status: patient - control" in said


def test_rows_that_disagree_are_refused(study, capsys):
    with Path(study[1]).open("a") as table:
        table.write("\nsub-1\tcontrol\t21")
    with pytest.raises(SystemExit):
        main([*study, *SPACE, "--test", "group"])
    assert "two different rows for sub-1" in capsys.readouterr().err


def test_nobody_counts_twice(study, capsys):
    write_scan(Path(study[0]), "sub-1_run-2", np.ones((18, 18, 18)), 1500)
    with pytest.raises(SystemExit):
        main([*study, *SPACE, "--test", "group"])
    assert "second scan" in capsys.readouterr().err
