"""The pages on usage and outputs tell the truth."""

import argparse
import re
import shlex
import shutil
from pathlib import Path

import nibabel as nb

from mrflow.app.commands import cli, scan
from mrflow.io.derivatives.naming import FORMAT_VERSION

USAGE, OUTPUTS = ((Path(__file__).parents[2] / "docs" / f"{n}.md").read_text() for n in ("usage", "outputs"))


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", USAGE, re.DOTALL)


def test_every_command_runs(finished, phantom_files, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("data").symlink_to(finished.bids)
    Path("out").symlink_to(finished.out)
    Path("filter.json").write_text(*blocks("json"))
    Path("settings.toml").write_text(*blocks("toml"))
    shutil.copy(finished.scan("01"), "head.nii.gz")
    mask = Path(re.search(r"`(masks/\S+)`", USAGE)[1])
    mask.parent.mkdir(parents=True)
    nb.save(nb.load(phantom_files["mask"]), mask)
    for line in "".join(blocks("sh")).splitlines():
        program, *words = shlex.split(line)
        assert {"mrflow": cli, "mrflow-scan": scan}[program].main(words) == 0, line
    assert finished.record("01")["mask_source"] == "supplied"
    assert Path("single/sub-head.html").exists()


def test_every_option_is_described():
    for action in cli.build_parser()._actions[1:]:
        if action.option_strings and action.help != argparse.SUPPRESS:
            assert any(f"`{name}`" in USAGE for name in action.option_strings)


def test_the_files_and_keys_are_those_described(undisturbed):
    described = {f"sub-01{ending}" for ending in re.findall(r"`<src>(\S+?)`", OUTPUTS)}
    folder = undisturbed.out / "sub-01" / "anat"
    assert described == {
        path.name for path in (*folder.glob("*.nii.gz"), *folder.glob("*.tsv"), *folder.glob("*qc*"))
    }
    first_cells = re.findall(r"^\| (`.*?) \|", OUTPUTS.partition("## The QC file")[2], re.MULTILINE)
    assert set(re.findall(r"`(.*?)`", "".join(first_cells))) < undisturbed.record("01").keys()
    assert f"`format_version` | {FORMAT_VERSION}." in OUTPUTS
