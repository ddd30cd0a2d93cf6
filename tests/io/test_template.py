"""The atlas that is kept on disk is the one that would be derived."""

import numpy as np

from mrflow.io.images import template


def test_the_stored_atlas_is_used_only_while_it_is_right(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setattr(template, "cache_folders", lambda: [tmp_path / "file" / "unwritable", tmp_path])
    derive, derived = template.Atlas.from_template, []
    fresh = derive(template.load_template())
    monkeypatch.setattr(template, "load_template", lambda: None)
    monkeypatch.setattr(template.Atlas, "from_template", lambda _: derived.append(1) or fresh)
    load = template.load_atlas.__wrapped__

    load()
    stored = load()
    assert len(derived) == 1 and stored.grid == fresh.grid
    assert all(
        np.array_equal(vars(stored)[name], vars(fresh)[name]) for name in vars(fresh) if name != "grid"
    )

    content = bytearray((tmp_path / "atlas.npz").read_bytes())
    content[len(content) // 2] ^= 1
    (tmp_path / "atlas.npz").write_bytes(content)
    load()
    assert len(derived) == 2

    monkeypatch.setattr(template, "_recipe", lambda: "other code")
    load()
    assert len(derived) == 3
