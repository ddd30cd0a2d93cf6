"""The links in the output folder's description, and its lock."""

import errno
import fcntl
import json
import subprocess
import sys
from urllib.parse import unquote

import pytest
from bids import BIDSLayout

from mrflow.errors import SetupError
from mrflow.io.atomic import locked
from mrflow.io.derivatives import links
from mrflow.io.derivatives.job import Job
from mrflow.io.derivatives.naming import ScanOutputs, sidecar_path
from mrflow.io.derivatives.output_folder import name_links, prepare_output


def read_links(output):
    return json.loads((output / "dataset_description.json").read_text())["DatasetLinks"]


@pytest.mark.parametrize("place", ["mes données/derivatives/mrflow", "out"])
def test_a_link_holds_when_the_study_is_moved(tmp_path, place):
    (tmp_path / "before/mes données").mkdir(parents=True)
    prepare_output(tmp_path / "before" / place, {"raw": tmp_path / "before/mes données"})
    output = (tmp_path / "before").rename(tmp_path / "after") / place
    assert (output / unquote(read_links(output)["raw"])).samefile(tmp_path / "after/mes données")


@pytest.mark.parametrize(("device", "expected"), [("8:1", "../.."), ("8:2", "file:///mounted-data")])
def test_a_link_holds_outside_the_container(tmp_path, monkeypatch, device, expected):
    mounts = [
        "1 0 0:50 / / rw - overlay overlay rw",
        rf"2 1 {device} /lab/my\040study /mounted-data ro - ext4 /dev/a rw",
        r"3 1 8:1 /lab/my\040study/derivatives /mounted-out rw - ext4 /dev/a rw",
    ]
    (tmp_path / "mountinfo").write_text("\n".join(mounts))
    monkeypatch.setattr(links, "_MOUNTS", tmp_path / "mountinfo")
    assert links.link_to(tmp_path / "/mounted-data", tmp_path / "/mounted-out/mrflow") == expected


def test_a_later_folder_of_masks_does_not_take_an_earlier_ones_name(tmp_path):
    output, names = tmp_path / "out", []
    for folder in ("first", "second", "first", "second"):
        named = name_links(output, [("masks", tmp_path / folder)])
        prepare_output(output, named)
        names += named
    assert names[0] == "masks" and names[2:] == names[:2]
    assert read_links(output) == {names[0]: "../first", names[1]: "../second"}
    assert "raw" not in name_links(output, [("raw", tmp_path / "first")])


def test_pybids_gives_each_image_its_own_sidecar_alone(tmp_path):
    scans = [ScanOutputs(tmp_path, f"sub-01_{name}") for name in ("T1w", "T2w", "PDw", "UNIT1")]
    prepare_output(tmp_path, {}, [Job(tmp_path, scan, "") for scan in scans])
    prepare_output(tmp_path, {}, [Job(tmp_path, scans[0], "")])
    scans[0].folder.mkdir(parents=True)
    sidecars = {path: {"Sources": [scan.name]} for scan in scans for path in scan.images.values()}
    sidecars[tmp_path / "group_T1w.tsv"] = {"cjv": {"Description": "A column."}}
    for path, content in sidecars.items():
        path.touch()
        sidecar_path(path).write_text(json.dumps(content))
    layout = BIDSLayout(tmp_path, validate=False, is_derivative=True)
    assert {path: layout.get_metadata(str(path)) for path in sidecars} == sidecars
    entities = layout.get_file(str(scans[1].images["preproc"])).get_entities()
    assert len(layout.get(**entities | {"space": "T2w", "desc": "brain", "suffix": "mask"})) == 1


@pytest.mark.parametrize("number", [524, errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.EIO])
def test_a_file_system_without_locks_is_used_but_a_faulty_one_is_not(tmp_path, monkeypatch, number):
    def flock(*_):
        raise OSError(number, "no")

    monkeypatch.setattr(fcntl, "flock", flock)
    monkeypatch.setattr(fcntl, "lockf", flock)
    if number == errno.EIO:
        with pytest.raises(SetupError, match="cannot be written"):
            prepare_output(tmp_path, {})
    else:
        prepare_output(tmp_path, {})
        assert read_links(tmp_path) == {}


def test_without_flock_another_process_is_still_kept_out(tmp_path, monkeypatch):
    def flock(*_):
        raise OSError(524, "Unknown error 524")

    monkeypatch.setattr(fcntl, "flock", flock)
    program = "import fcntl; fcntl.lockf(open('lock', 'ab'), fcntl.LOCK_EX | fcntl.LOCK_NB)"
    command = [sys.executable, "-S", "-c", program]
    with locked(tmp_path / "lock"):
        assert b"BlockingIOError" in subprocess.run(command, cwd=tmp_path, capture_output=True).stderr
    subprocess.run(command, cwd=tmp_path, check=True)
