"""What release 0.1.0 wrote is still written under the same names, and what it stored still opens."""

import base64
import csv
import json
import shutil
import tomllib
from pathlib import Path

import pytest

from mrflow import __version__
from mrflow.workflows import Settings

RELEASE = Path(__file__).parents[1] / "released" / "0.1.0"
NAMES = json.loads((RELEASE / "outputs.json").read_text())
STORED = {
    path.parts[-3]: json.loads(path.read_text()) for path in RELEASE.glob("demo/sub-*/anat/*desc-qc_T1w.json")
}


def group_rows(study):
    assert study.run(level="group") == 0
    with (study.out / "group_T1w.tsv").open() as file:
        return {row["bids_name"].removesuffix("_T1w"): row for row in csv.DictReader(file, delimiter="\t")}


def assert_opens_whole(study, subjects):
    rows, page = group_rows(study), (study.out / "group_T1w.html").read_text()
    for subject in subjects:
        stored, row = STORED[subject], rows[subject]
        assert (row["status"], row["mrflow_version"]) == ("pass", "0.1.0")
        for key in NAMES["columns"]:
            if isinstance(stored.get(key), float):
                assert float(row[key]) == pytest.approx(stored[key], rel=1e-3), key
        thumbnail = RELEASE / "demo" / subject / "figures" / f"{subject}_T1w_thumbnail.webp"
        assert base64.b64encode(thumbnail.read_bytes()).decode() in page
    return rows


def test_files_keys_and_columns_keep_their_names(finished):
    assert set(NAMES["columns"]) <= group_rows(finished)["sub-01"].keys()
    assert [name for name in NAMES["files"] if not (finished.out / name).exists()] == []
    assert STORED["sub-01"].keys() <= finished.record("01").keys()
    for name, keys in NAMES["sidecars"].items():
        assert set(keys) <= json.loads((finished.out / "sub-01" / "anat" / name).read_text()).keys()


def test_the_group_level_reads_stored_results_alone(fresh):
    shutil.copytree(RELEASE / "demo", fresh.out)
    assert len(assert_opens_whole(fresh, ["sub-01", "sub-02", "sub-03"])) == 3


def test_the_group_level_reads_stored_results_mixed_with_new_ones(fresh, capsys):
    shutil.copytree(RELEASE / "demo", fresh.out)
    description = fresh.bids / "dataset_description.json"
    description.write_text(json.dumps(json.loads(description.read_text()) | {"Name": "mrflow demo"}))
    assert fresh.run("--participant-label", "01", "--config", RELEASE / "demo/logs/settings.toml") == 0
    assert "mrflow's version changed" in capsys.readouterr().err
    assert assert_opens_whole(fresh, ["sub-02", "sub-03"])["sub-01"]["mrflow_version"] == __version__


def test_stored_settings_keep_their_values():
    stored = tomllib.loads((RELEASE / "demo/logs/settings.toml").read_text())
    stages = Settings.resolve(stored).stages
    for stage, table in stored.items():
        assert ({"method": table["method"]} | table.get(table["method"], {})).items() <= stages[stage].items()
