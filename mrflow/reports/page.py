"""What the pages share: the templates, the colours, and how numbers and pictures are written."""

import math
import pickle
from base64 import b64encode
from contextlib import suppress
from functools import cache
from io import BytesIO
from pathlib import Path
from typing import Any

import jinja2
from jinja2.bccache import Bucket
from markupsafe import Markup

from mrflow import __version__
from mrflow.algorithms.quality.catalogue import MEASURES
from mrflow.io.atomic import write_atomically

COLOURS = {"mask": "#f0e442", "GM": "#e69f00", "WM": "#1a85ff", "CSF": "#5b2a86"}
"""Blue against orange survives every common colour blindness, and shows on bright and on dark tissue."""

_MEDIA = {"jpg": "image/jpeg", "png": "image/png", "webp": "image/webp", "svg": "image/svg+xml"}


def render(template: str, **values: Any) -> str:
    """Fill a template. Every value is escaped."""
    return _environment().get_template(template).render(values)


def write_page(path: Path, template: str, **values: Any) -> None:
    """Fill a template into a file. A large page is never held as one string, which takes twice the memory."""
    content = BytesIO()
    _environment().get_template(template).stream(values).dump(content, "utf-8", "backslashreplace")
    write_atomically(path, content.getvalue())


def data_uri(content: bytes, extension: str) -> Markup:
    """A picture as an address that needs no file."""
    # Base64 holds nothing to escape.
    return Markup(f"data:{_MEDIA[extension]};base64,{b64encode(content).decode()}")


def show(value: float | None, measure: str) -> str:
    """A measure for the eye: shares in percent, and the rest to three figures or the whole number.

    Examples
    --------
    >>> show(1234.5678, "volume_brain_ml"), show(0.031, "noise_ratio"), show(0.4, "cjv"), show(None, "cjv")
    ('1235', '3.1%', '0.400', 'n/a')
    """
    if value is None:
        return "n/a"
    if MEASURES[measure].is_share:
        return f"{value:.1%}"
    if not value:
        return "0"
    if MEASURES[measure].units == "mL" and abs(value) < 1:
        return f"{value:.2f}"
    if not 1e-3 <= abs(value) < 1e7:
        return f"{value:.2e}"
    return f"{value:.{max(0, 2 - math.floor(math.log10(abs(value))))}f}"


class _CompiledTemplates(jinja2.BytecodeCache):
    """Kept beside Python's bytecode, since compiling a page takes five times as long as filling it."""

    def load_bytecode(self, bucket: Bucket) -> None:
        with suppress(OSError, EOFError, pickle.UnpicklingError):
            bucket.bytecode_from_string(self._path(bucket).read_bytes())

    def dump_bytecode(self, bucket: Bucket) -> None:
        with suppress(OSError):
            write_atomically(self._path(bucket), bucket.bytecode_to_string())

    def _path(self, bucket: Bucket) -> Path:
        return Path(__file__).parent / "__pycache__" / f"{bucket.key}.jinja-{jinja2.__version__}"


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("mrflow.reports"),
        bytecode_cache=_CompiledTemplates(),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals |= {"version": __version__, "colours": COLOURS, "measures": MEASURES, "show": show}
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return environment
