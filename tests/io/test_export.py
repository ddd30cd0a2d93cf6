"""The same values give the same file."""

import zlib

import nibabel as nb
import numpy as np
import pytest
from isal import isal_zlib

from mrflow.io.images.export import export_image
from mrflow.io.images.header import read_grid

HEADER_BYTES = 352
WINDOW_BYTES = 2**15


@pytest.fixture(scope="module")
def labels():
    """Voxels whose packed bytes show a stray entry in the compressor's hash table.

    Such an entry points to the third byte of a window. Each window has a word of its own there, which ends
    a run of zeros and so is not hashed, and the same word again, which only a stray entry finds.
    """
    windows = np.zeros((256, WINDOW_BYTES), np.uint8)
    windows[:, 4:6] = windows[:, 10:12] = np.random.default_rng(0).integers(1, 256, (256, 2))
    windows[:, 6:8] = windows[:, 4:6] ^ 255
    windows[:, 12] = 1
    return np.roll(windows.ravel(), -HEADER_BYTES).reshape((256, 256, 128), order="F")


@pytest.fixture
def export(labels, tmp_path):
    """A function that exports the labels and returns the file's bytes."""
    nb.save(nb.Nifti1Image(labels, np.eye(4)), tmp_path / "scan.nii")
    grid = read_grid(tmp_path / "scan.nii")

    def write():
        export_image(labels, grid, tmp_path / "out.nii.gz", storage="labels")
        return (tmp_path / "out.nii.gz").read_bytes()

    return write


def test_the_bytes_do_not_depend_on_where_the_compressor_lies_in_memory(export, monkeypatch):
    kept, create = [], isal_zlib.compressobj

    def create_and_keep(*arguments):
        kept.append(create(*arguments))
        return kept[-1]

    monkeypatch.setattr(isal_zlib, "compressobj", create_and_keep)
    files = [export() for _ in range(300)]
    assert len(kept) == len(files)
    assert len(set(files)) == 1


def test_a_file_is_one_gzip_member_that_zlib_reads(export, labels):
    reader = zlib.decompressobj(16 + zlib.MAX_WBITS)
    content = reader.decompress(export())
    assert reader.eof and not reader.unused_data
    assert np.array_equal(nb.Nifti1Image.from_bytes(content).dataobj, labels)
