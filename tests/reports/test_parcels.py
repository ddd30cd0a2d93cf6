from mrflow.io.atomic import write_json
from mrflow.io.derivatives.ledger import read_record
from mrflow.io.derivatives.naming import find_results
from mrflow.io.text import read_table
from mrflow.reports.parcels import write_parcel_tables
from mrflow.reports.table import write_tsv


def measure(scan, parcels, atlas="A"):
    path = scan.folder / f"{scan.name.rpartition('_')[0]}_atlas-{atlas}_morph.tsv"
    columns = ["index", "name", "volume_gm_ml"]
    write_tsv(path, columns, (dict(zip(columns, parcel, strict=True)) for parcel in parcels))
    return path


def test_each_atlas_has_a_row_a_scan_and_a_column_a_parcel(tmp_path, publish):
    first, second = publish("sub-1_T1w"), publish("sub-1_run-2_T1w")
    publish("sub-1_T2w")
    measure(first, [(1, "front", 1.5), (1002, "back", None)])
    measure(second, [(1, "front", 2.5), (1002, "back", 4.0)])
    only = measure(second, [(7, "all", 9.0)], "B")
    assert write_parcel_tables(tmp_path, find_results(tmp_path)) == []
    assert read_table(tmp_path / "group_atlas-A.tsv") == [
        {"bids_name": "sub-1_T1w", "front": "1.5", "back": "n/a"},
        {"bids_name": "sub-1_run-2_T1w", "front": "2.5", "back": "4.0"},
    ]
    assert read_table(tmp_path / "group_atlas-B.tsv") == [{"bids_name": "sub-1_run-2_T1w", "all": "9.0"}]
    only.unlink()
    write_parcel_tables(tmp_path, find_results(tmp_path))
    assert not (tmp_path / "group_atlas-B.tsv").exists()


def test_names_stay_text_and_apart(tmp_path, publish):
    names = ["=cmd()", 'a\t"b"', "twin", "twin", "twin_3", "bids_name", "007"]
    measure(publish("sub-1_T1w"), [(n, name, float(n)) for n, name in enumerate(names, 1)])
    write_parcel_tables(tmp_path, find_results(tmp_path))
    (row,) = read_table(tmp_path / "group_atlas-A.tsv")
    assert list(row)[1:] == ["'=cmd()", 'a "b"', "twin_3_3", "twin_4", "twin_3", "bids_name_6", "007"]
    assert list(row.values()) == ["sub-1_T1w", *(f"{n}.0" for n in range(1, 8))]


def test_an_atlas_that_changed_under_the_same_names_is_told(tmp_path, publish):
    for subject, checksum in enumerate(["old", "new", "new"]):
        scan = publish(f"sub-{subject}_T1w")
        write_json(scan.qc_file, read_record(scan.qc_file) | {"atlas-A_sha256": checksum})
        measure(scan, [(1, "front", 1.0)])
    (note,) = write_parcel_tables(tmp_path, find_results(tmp_path))
    assert "different files of the atlas" in note and "the rest: sub-0_T1w." in note


def test_damaged_and_differing_tables_are_told_and_mix_no_columns(tmp_path, publish):
    measure(publish("sub-1_T1w"), [(1, "front", 1.0)])
    measure(publish("sub-2_T1w"), [(1, "back", 2.0)])
    measure(publish("sub-3_T1w"), []).write_text("index\tname\n1\tfro")
    damaged, differing = write_parcel_tables(tmp_path, find_results(tmp_path))
    assert "sub-3_atlas-A_morph.tsv is damaged" in damaged
    assert "different parcels" in differing
    rows = read_table(tmp_path / "group_atlas-A.tsv")
    assert [(row["front"], row["back"]) for row in rows] == [("1.0", "n/a"), ("n/a", "2.0"), ("n/a", "n/a")]
