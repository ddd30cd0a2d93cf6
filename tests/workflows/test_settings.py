"""``--config``."""

import tomllib

import pytest

from mrflow.errors import SetupError
from mrflow.stages import STAGES
from mrflow.workflows.settings import Settings


@pytest.mark.parametrize(("stage", "method"), [(s, m) for s in STAGES for m in STAGES[s].methods])
def test_saved_settings_read_back_the_same(stage, method):
    settings = Settings.resolve(**{stage: method})
    assert settings.stages[stage]["method"] == method
    assert Settings.resolve(tomllib.loads(settings.to_toml())) == settings


def test_parameters_reach_the_interface_and_options_win():
    config = {"denoise": {"method": "none", "tv": {"strength": 2}}, "skull-strip": {"method": "none"}}
    assert Settings.resolve(config).stages["denoise"] == {"method": "none"}
    settings = Settings.resolve(config, denoise="tv", skull_strip=None)
    assert settings.interface("denoise").inputs.strength == 2.0
    assert settings.stages["skull_strip"]["method"] == "none"


@pytest.mark.parametrize(
    ("config", "cause"),
    [
        ({"biass": {}}, "not a stage"),
        ({"bias": "mico"}, "must be a table"),
        ({"bias": {"method": "n4"}}, "not a method"),
        ({"bias": {"method": ["none"]}}, "not a method"),
        ({"denoise": {"strength": 1}}, r"such as \[denoise.tv\]"),
        ({"denoise": {"tv": {"strenght": 1}}}, "Did you mean strength"),
        ({"denoise": {"tv": {"in_file": "x"}}}, "no parameter"),
        *(
            ({"denoise": {"tv": {"strength": v}}}, "must be")
            for v in (-1, "1", True, float("nan"), float("inf"))
        ),
    ],
)
def test_a_mistake_is_named(config, cause):
    with pytest.raises(SetupError, match=cause):
        Settings.resolve(config)
