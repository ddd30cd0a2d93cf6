"""Running the commands, and reading what they leave."""

import hashlib
import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from mrflow.app.commands.cli import main


class Study:
    """A dataset with its output folder."""

    def __init__(self, folder):
        self.bids, self.out = folder / "mes données", folder / "l'été [1] 5%"

    def arguments(self, *options, level="participant"):
        return [str(word) for word in (self.bids, self.out, level, *options)]

    def run(self, *options, level="participant"):
        return main(self.arguments(*options, level=level))

    def scan(self, subject):
        return self.bids / f"sub-{subject}" / "anat" / f"sub-{subject}_T1w.nii.gz"

    def output(self, subject, ending):
        return self.out / f"sub-{subject}" / "anat" / f"sub-{subject}_{ending}"

    def record(self, subject):
        return json.loads(self.output(subject, "desc-qc_T1w.json").read_text())

    def results(self):
        """The checksum of each subject's files, hidden ones included."""
        paths = [path for path in (*self.out.glob("*sub-*"), *self.out.glob("sub-*/**/*")) if path.is_file()]
        return {str(p.relative_to(self.out)): hashlib.sha256(p.read_bytes()).hexdigest() for p in paths}

    def times(self):
        return {name: (self.out / name).stat().st_mtime_ns for name in self.results()}


@pytest.fixture(scope="session")
def undisturbed(tmp_path_factory, write_bids):
    """Subjects 01 and 02 after a run with nothing in its way. Do not change it."""
    study = Study(tmp_path_factory.mktemp("undisturbed"))
    write_bids(study.bids, "sub-01_T1w", "sub-02_T1w")
    assert study.run() == 0
    return study


@pytest.fixture
def fresh(undisturbed, tmp_path):
    """The same dataset, not yet processed."""
    study = Study(tmp_path)
    shutil.copytree(undisturbed.bids, study.bids)
    return study


@pytest.fixture
def finished(undisturbed, fresh):
    """The same dataset with a copy of its results."""
    shutil.copytree(undisturbed.out, fresh.out)
    return fresh


@pytest.fixture
def validate(tmp_path):
    """A function that asserts that the BIDS validator finds no error in a folder, and counts its files."""
    validator = shutil.which("bids-validator-deno", path=Path(sys.executable).parent)
    if not validator:
        pytest.skip("bids-validator-deno is not installed")
    # It finds its runtime on the path.
    environment = {"PATH": str(Path(validator).parent), "HOME": str(tmp_path), "DENO_NO_UPDATE_CHECK": "1"}

    def check(folder):
        run = subprocess.run([validator, "--json", folder], capture_output=True, text=True, env=environment)
        report = json.loads(run.stdout)
        assert [issue for issue in report["issues"]["issues"] if issue["severity"] == "error"] == []
        assert run.returncode == 0
        return report["summary"]["totalFiles"]

    return check
