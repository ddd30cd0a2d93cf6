"""The one way to read text files, as editors and spreadsheets save them."""

import codecs
import csv
import io
import json
import math
import os
import re
import tomllib
import unicodedata
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from mrflow.errors import InputError
from mrflow.io.wording import explain_unreadable

MAX_MB = {"JSON": 16, "TOML": 1, "YAML": 1, "text": 256}
"""The largest file of each kind. Sidecars may embed DICOM headers, and a biobank's tables are long."""
MAX_DEPTH = 64
"""The most levels of lists and mappings inside one another."""
# tomllib takes quadratic time over the parts of a dotted key.
_KEY_PART = r"""(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')"""
_DEEP_KEY = re.compile(rf"(?:^|[\[{{,])[ \t]*+(?:{_KEY_PART}[ \t]*+\.[ \t]*+){{{MAX_DEPTH}}}", re.MULTILINE)

# UTF-32 comes first, because its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, kind: str = "text") -> str:
    """Read UTF-8, UTF-16 or UTF-32 text, without its byte-order mark and with plain newlines."""
    raw = _read_bytes(path, kind)
    try:
        text = raw.decode(_encoding(raw))
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path} is not Unicode text (line {line}). Save it as UTF-8.") from error
    return text.lstrip("\ufeff").rstrip("\x1a\0").replace("\r\n", "\n").replace("\r", "\n")


def read_json(path: Path) -> dict[str, Any]:
    """Read a file that holds one JSON object."""

    def refuse_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        merged = dict(pairs)
        for key, value in pairs:
            if merged[key] is not value and merged[key] != value:
                raise InputError(f"{path} gives two values for {key!r}. Keep one.")
        return merged

    try:
        content = json.loads(read_text(path, "JSON"), object_pairs_hook=refuse_repeats)
    except RecursionError:
        raise _too_deep(path) from None
    except ValueError as error:
        raise InputError(f"{path} is not valid JSON: {error}.") from error
    _check_nesting(path, content, _members)
    if not isinstance(content, dict):
        raise InputError(f"{path} must hold a JSON object, in braces.")
    return content


def read_toml(path: Path) -> dict[str, Any]:
    """Read a TOML file."""
    text = read_text(path, "TOML")
    if _DEEP_KEY.search(text):
        raise _too_deep(path)
    try:
        content = tomllib.loads(text)
    except RecursionError:
        raise _too_deep(path) from None
    except ValueError as error:
        raise InputError(f"{path} is not valid TOML: {error}.") from error
    _check_nesting(path, content, _members)
    return content


def read_yaml(path: Path) -> Any:
    """Read a YAML file of plain values."""
    import yaml

    def members(node: Any) -> Iterable[Any]:
        if isinstance(node, yaml.MappingNode):
            return (part for pair in node.value for part in pair)
        return node.value if isinstance(node, yaml.SequenceNode) else ()

    text = read_text(path, "YAML").rstrip()
    try:
        # Aliases let a few lines stand for billions of values.
        _check_nesting(path, yaml.compose(text, yaml.SafeLoader), members, most=len(text) + 10_000)
        return yaml.safe_load(text)
    except RecursionError:
        raise _too_deep(path) from None
    except (yaml.YAMLError, ValueError) as error:
        raise InputError(f"{path} is not valid YAML: {' '.join(str(error).split())}.") from error


def read_table(path: Path) -> list[dict[str, str]]:
    """Read a TSV file as one dictionary a row. Cells are trimmed; empty rows and columns are left out."""
    # macOS may store an accent as a character of its own, which would make one site into two.
    text = unicodedata.normalize("NFC", read_text(path))
    reader = csv.reader(io.StringIO(text), delimiter="\t", strict=True)
    try:
        lines = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
    except csv.Error as error:
        cause = "a stray quotation mark"
        if "field limit" in str(error):
            cause = f"a cell of over {csv.field_size_limit():,} characters, or {cause},"
        raise InputError(f"{path} has {cause} at or before line {reader.line_num}.") from error
    lines = [(number, row) for number, row in lines if any(row)]
    if not lines:
        return []
    (_, names), *rows = lines
    named = [name for name in names if name]
    if len(named) == 1 and {",", ";"} & set(named[0]):
        raise InputError(f"{path} is not separated by tabs. Save it as tab-delimited text.")
    if len(set(named)) < len(named):
        raise InputError(f"{path} has two columns named {max(named, key=named.count)!r}. Rename one.")
    for number, row in rows:
        if any(row[len(names) :]):
            raise InputError(f"{path} has more cells in line {number} than its first line has names.")
    return [
        {n: cell for n, cell in zip(names, row + [""] * len(names), strict=False) if n} for _, row in rows
    ]


def _read_bytes(path: Path, kind: str) -> bytes:
    limit = MAX_MB[kind] << 20
    try:
        with path.open("rb") as file:
            # A pipe has no size.
            size = os.fstat(file.fileno()).st_size
            if size <= limit and len(raw := file.read((size or limit) + 1)) <= limit:
                return raw
    except OSError as error:
        raise InputError(explain_unreadable(path, error)) from error
    raise InputError(
        f"{path} is too large: the limit for a {kind} file is {MAX_MB[kind]} MB. "
        "Check that it is the right file."
    )


def _members(value: Any) -> Iterable[Any]:
    return value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()


def _check_nesting(
    path: Path, content: Any, members: Callable[[Any], Iterable[Any]], most: float = math.inf
) -> None:
    level, count = [content], 0
    for _ in range(MAX_DEPTH + 1):
        below: list[Any] = []
        for value in level:
            below += members(value)
            if count + len(below) > most:
                raise InputError(f"{path} is too large once its aliases are expanded. Write the values out.")
        if not below:
            return
        level, count = below, count + len(below)
    raise _too_deep(path)


def _too_deep(path: Path) -> InputError:
    return InputError(
        f"{path} is nested too deeply: the limit is {MAX_DEPTH} levels. Check that it is the right file."
    )


def _encoding(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows by the zero byte of its first character.
    if raw[:1] == b"\0":
        return "utf-16-be"
    return "utf-16-le" if raw[1:2] == b"\0" else "utf-8"
