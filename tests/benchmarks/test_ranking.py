"""The ranking runs again what a method changes, and nothing else."""

from pathlib import Path

from benchmarks.ranking import run_stages


def test_rows_share_the_stages_before_their_own_and_no_later_one(phantom_files, tmp_path):
    def written(**methods):
        outputs = run_stages(phantom_files["image"], phantom_files["mask"], tmp_path, **methods)[0]
        files = outputs["bias"].field_file, outputs["segment"].probseg_files[0]
        return Path(files[0]).stat().st_mtime_ns, Path(files[1]).read_bytes()

    first, second = (written(denoise=name, segment="topological") for name in ("tv", "none"))
    assert first[0] == second[0]
    assert first[1] != second[1]
