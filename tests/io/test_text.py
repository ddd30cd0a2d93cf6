"""Text files as editors and spreadsheets save them."""

import codecs

import pytest

from mrflow.errors import InputError
from mrflow.io.text import MAX_DEPTH, MAX_MB, read_json, read_table, read_toml, read_yaml

SAVED = {
    "plain": str.encode,
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 big-endian": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "UTF-16 unmarked": lambda text: text.encode("utf-16-le"),
    "carriage returns": lambda text: text.replace("\n", "\r").encode(),
    "empty rows": lambda text: f"{text}\t\r\n\r\n".encode(),
}


@pytest.mark.parametrize("form", SAVED)
@pytest.mark.parametrize(
    ("read", "text", "expected"),
    [
        (read_json, '{"site":\n"Zürich"}\n', {"site": "Zürich"}),
        (read_toml, '[a]\nsite = "Zürich"\n', {"a": {"site": "Zürich"}}),
        (read_yaml, "a:\n  site: Zürich\n", {"a": {"site": "Zürich"}}),
        (read_table, 'id\tsite\t\nsub-1 \t"Zu\u0308rich"\t\n', [{"id": "sub-1", "site": "Zürich"}]),
    ],
)
def test_each_form_reads_as_the_clean_file(tmp_path, form, read, text, expected):
    (tmp_path / "file").write_bytes(SAVED[form](text))
    assert read(tmp_path / "file") == expected


@pytest.mark.parametrize(
    ("read", "content", "cause"),
    [
        (read_table, "id\nZürich".encode("cp1252"), r"line 2\). Save it as UTF-8"),
        (read_table, b"id;site\n1;a", "not separated by tabs"),
        (read_table, b"id\tid\n1\t2", "two columns"),
        (read_table, b"id\n1\t2", "more cells in line 2"),
        (read_json, b'{"a": 1, "a": 2}', "two values"),
        (read_json, b"[1]", "JSON object"),
        (read_toml, b"a = 0,5", "not valid TOML"),
        (read_yaml, b"a: [", "not valid YAML"),
        (read_yaml, b"a: 2020-13-45", "not valid YAML"),
        (read_yaml, b"&a [*a]", "nested too deeply"),
        pytest.param(read_toml, b"a = " + b"1" * 5000, "not valid TOML", id="long number"),
        pytest.param(read_table, b"id\n" + b"a" * 200_000, "a cell of over", id="long cell"),
    ],
)
def test_an_ambiguous_file_is_refused(tmp_path, read, content, cause):
    (tmp_path / "file").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        read(tmp_path / "file")


@pytest.mark.parametrize(
    ("read", "kind"), [(read_json, "JSON"), (read_toml, "TOML"), (read_yaml, "YAML"), (read_table, "text")]
)
def test_a_file_past_the_limit_of_size_is_refused(tmp_path, read, kind):
    with (tmp_path / "file").open("wb") as file:
        file.truncate(5 << 30)
    with pytest.raises(InputError, match=f"too large: the limit for a {kind} file is {MAX_MB[kind]} MB"):
        read(tmp_path / "file")


@pytest.mark.parametrize(
    ("read", "nest"),
    [
        (read_json, lambda n: '{"a":' * n + "1" + "}" * n),
        (read_toml, lambda n: "a = " + "[" * (n - 1) + "1" + "]" * (n - 1)),
        (read_toml, lambda n: "a = {" * (n - 1) + "a = 1" + "}" * (n - 1)),
        (read_toml, lambda n: ".".join("a" * n) + " = 1"),
        (read_toml, lambda n: "[" + " . ".join(['"a"'] * (n - 1)) + "]\nb = 1"),
        (read_yaml, lambda n: "- " * n + "1"),
        (read_yaml, lambda n: "[" * n + "1" + "]" * n),
    ],
)
def test_a_file_past_the_limit_of_nesting_is_refused(tmp_path, read, nest):
    (tmp_path / "file").write_text(nest(MAX_DEPTH))
    assert read(tmp_path / "file")
    for depth in (MAX_DEPTH + 1, 100_000):
        (tmp_path / "file").write_text(nest(depth))
        with pytest.raises(InputError, match=f"nested too deeply: the limit is {MAX_DEPTH} levels"):
            read(tmp_path / "file")


def test_aliases_may_repeat_a_value_but_not_without_end(tmp_path):
    lines = ["k0: &k0 [1, 2]", *(f"k{n + 1}: &k{n + 1} [*k{n}, *k{n}]" for n in range(40))]
    (tmp_path / "file").write_text("\n".join(lines[:2]))
    assert read_yaml(tmp_path / "file")["k1"] == [[1, 2], [1, 2]]
    (tmp_path / "file").write_text("\n".join(lines))
    with pytest.raises(InputError, match="aliases"):
        read_yaml(tmp_path / "file")
