import pytest

from mrflow.reports.participants import as_numbers, read_participants


def read(folder, labels, subjects):
    rows = [f"{label}\t{n}" for n, label in enumerate(labels)]
    (folder / "participants.tsv").write_text("\n".join(["participant_id\trow", *rows]))
    people, notes = read_participants(folder / "participants.tsv", subjects)
    return people.get("row", {}), " ".join(notes)


@pytest.mark.parametrize(
    ("label", "subject"),
    [("1", "001"), ("sub-1", "001"), ("10.0", "010"), ("0", "00"), ("sub-007", "7"), ("Sub-p1", "P01")],
)
def test_a_changed_label_is_matched_and_told(tmp_path, label, subject):
    found, notes = read(tmp_path, [label, "sub-100"], [subject, "100"])
    assert found == {subject: "0", "100": "1"}
    assert f"to sub-{subject}" in notes
    assert "no subject" not in notes


def test_exact_labels_need_no_note(tmp_path):
    (tmp_path / "sub-9").mkdir()
    assert read(tmp_path, ["sub-1", "01", "sub-9"], ["01", "1"]) == ({"1": "0", "01": "1", "9": "2"}, "")


@pytest.mark.parametrize(("labels", "others"), [(["1"], ["01"]), (["1", "01"], []), (["10"], [])])
def test_an_ambiguous_or_unknown_label_is_not_guessed(tmp_path, labels, others):
    for other in others:
        (tmp_path / f"sub-{other}").mkdir()
    found, notes = read(tmp_path, labels, ["001"])
    assert found == {}
    assert f"match no subject, or more than one: {', '.join(labels)}." in notes
    assert "no row for sub-001" in notes


def test_rows_that_disagree_give_no_value(tmp_path):
    found, notes = read(tmp_path, ["sub-1", "sub-1"], ["1"])
    assert found == {"1": "n/a"}
    assert "row of sub-1" in notes


def test_only_plain_numbers_are_numbers():
    assert as_numbers(["-1.5", "2e1", ".5", "7", "1,234", "inf", "n/a"]) == [
        -1.5,
        20,
        0.5,
        7,
        None,
        None,
        None,
    ]
    assert as_numbers(["n/a", "n/a"]) is None
    assert as_numbers(["20-25", "25-30", "30"]) is None
