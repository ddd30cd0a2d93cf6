import json

import pytest

from mrflow.app.commands.cli import main
from mrflow.errors import InputError
from mrflow.io.text import read_table
from mrflow.reports.ratings import read_ratings

HEADER = "bids_name\trating\tnote\n"


@pytest.mark.parametrize(
    ("content", "encoding"),
    [
        (HEADER + "sub-1_T1w\texclude\t'=é\0\n", "utf-8"),
        ("Note\tBIDS name\tRating\tby\r\n=é\tsub-1_T1w.nii.gz\t Exclude \tme\r\n\t\t\t\r\n", "utf-16"),
        (HEADER + "sub-1_T1w\texclude\n" + HEADER + "sub-1_T1w\tn/a\t=é\nsub-2_T1w\tn/a\tn/a\n", "utf-8-sig"),
    ],
)
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, content, encoding):
    (tmp_path / "r.tsv").write_text(content, encoding)
    assert read_ratings(tmp_path / "r.tsv") == {"sub-1_T1w": ("exclude", "=é")}


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (HEADER + "sub-1_T1w\texlude\n", "'exlude', which is not .* Did you mean exclude"),
        (HEADER + "sub-1_T1w\texclude\nsub-1_T1w\tinclude\n", "both exclude and include"),
        (HEADER + "\texclude\n", "no bids_name"),
        ("bids_name\tverdict\nsub-1_T1w\texclude\n", "no column rating"),
        ("sub-1_T1w\texclude\n", "no ratings"),
        (HEADER + 'sub-1_T1w\tunsure\t"a\nsub-2_T1w\texclude\tb"\n', "stray quotation mark"),
        ("", "no ratings"),
    ],
)
def test_what_could_lose_a_rating_is_refused(tmp_path, content, words):
    (tmp_path / "r.tsv").write_text(content)
    with pytest.raises(InputError, match=rf"r\.tsv .*{words}"):
        read_ratings(tmp_path / "r.tsv")


def test_the_group_level_joins_ratings(tmp_path, tmp_path_factory, publish, write_bids, capsys):
    names = ["sub-1_T1w", "sub-2_T1w", "sub-2_T2w"]
    bids = write_bids(tmp_path_factory.mktemp("bids"), names[0])
    for name in names:
        publish(name)
    description = {"Name": "mrflow", "DatasetType": "derivative", "GeneratedBy": [{"Name": "mrflow"}]}
    (tmp_path / "dataset_description.json").write_text(json.dumps(description))
    file, table = tmp_path / "ratings.tsv", tmp_path / "group_T1w.tsv"
    command = [str(bids), str(tmp_path), "group", "--ratings", str(file)]

    file.write_text(HEADER + "sub-2_T1w\texclude\t=1+1\nsub-2_T2w\tunsure\nsub-3_T1w\texclude\n")
    assert main(command) == 0
    assert [(row["rating"], row["note"]) for row in read_table(table)] == [
        ("n/a", "n/a"),
        ("exclude", "'=1+1"),
    ]
    assert read_table(tmp_path / "group_T2w.tsv")[0]["rating"] == "unsure"
    assert list(json.loads(table.with_suffix(".json").read_text())) == list(read_table(table)[0])
    assert "no row in the tables: sub-3_T1w." in "".join(capsys.readouterr())

    joined = table.read_bytes()
    file.write_text(HEADER + "sub-2_T1w\tbad\n")
    assert main(command) == 2
    assert table.read_bytes() == joined

    assert main(command[:3]) == 0
    assert "rating" not in read_table(table)[0]
    assert "give --ratings again" in "".join(capsys.readouterr())
