"""Which method each stage uses, and with what parameters: the content of ``--config``."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import tomli_w
from nipype.interfaces.base import traits

from mrflow.errors import SetupError
from mrflow.interfaces.base import InputSpec, Interface
from mrflow.io.wording import suggest
from mrflow.stages import STAGES, lineage, stages_for, stages_run


@dataclass(frozen=True)
class Settings:
    """The method of each stage with all its parameters, as ``{stage: {"method": name, **parameters}}``.

    Examples
    --------
    >>> settings = Settings.resolve({"denoise": {"tv": {"strength": 0.5}}}, bias="none")
    >>> settings.stages["bias"], settings.stages["denoise"]["strength"]
    ({'method': 'none'}, 0.5)
    """

    stages: dict[str, dict[str, Any]]

    def __post_init__(self) -> None:
        # Settings that were written out for an earlier release lack the newer stages.
        absent = {stage: _resolve(stage, {}, None) for stage in STAGES if stage not in self.stages}
        object.__setattr__(self, "stages", self.stages | absent)

    @classmethod
    def resolve(cls, config: Mapping[str, Any] | None = None, **methods: str | None) -> "Settings":
        """Check a configuration and fill in the defaults.

        Parameters
        ----------
        config
            As in a ``--config`` file: ``{"bias": {"method": "mico", "mico": {parameter: value}}}``.
        **methods
            A method for a stage, which wins over `config`.
        """
        tables = {stage.replace("-", "_"): table for stage, table in (config or {}).items()}
        for stage in (*tables, *methods):
            if stage not in STAGES:
                raise SetupError(f"{stage!r} is not a stage. The stages are {', '.join(STAGES)}.")
        return cls({stage: _resolve(stage, tables.get(stage, {}), methods.get(stage)) for stage in STAGES})

    def for_contrast(self, contrast: str) -> dict[str, dict[str, Any]]:
        """The stages that a scan of this contrast goes through."""
        return {stage.name: self.stages[stage.name] for stage in stages_for(contrast)}

    def for_targets(self, kinds: Collection[str]) -> dict[str, dict[str, Any]]:
        """The further stages that these kinds of target take: ``space``, ``atlas`` or both."""
        used = {name for stage in STAGES.values() if stage.per in kinds for name in lineage(stage.name)}
        return {name: self.stages[name] for name in STAGES if name in used and STAGES[name].per != "scan"}

    def interface(self, stage: str) -> Any:
        """A new Nipype interface for a stage, with its parameters set."""
        name, parameters = _split(self.stages[stage])
        return STAGES[stage].methods[name].load()(**parameters)

    def check_installed(self) -> None:
        """Raise a `SetupError` if a method needs an optional package that is missing."""
        for stage in stages_run(self.stages):
            self.interface(stage.name)

    def to_toml(self) -> str:
        """The settings as a ``--config`` file."""
        tables = {}
        for stage, chosen in self.stages.items():
            name, parameters = _split(chosen)
            tables[stage] = {"method": name} | ({name: parameters} if parameters else {})
        return tomli_w.dumps(tables)


def _split(chosen: dict[str, Any]) -> tuple[str, dict[str, Any]]:
    return chosen["method"], {name: value for name, value in chosen.items() if name != "method"}


def _resolve(stage: str, table: Any, preferred: str | None) -> dict[str, Any]:
    methods = STAGES[stage].methods
    if not isinstance(table, Mapping):
        raise SetupError(
            f'{stage} must be a table: write [{stage}], and under it method = "{STAGES[stage].default}".'
        )
    configured = table.get("method", STAGES[stage].default)
    chosen = preferred or configured
    for name in (configured, chosen):
        if not isinstance(name, str) or name not in methods:
            raise SetupError(f"{name!r} is not a method of [{stage}]. Choose from {', '.join(methods)}.")
    given: dict[str, Any] = {chosen: {}}
    given |= {name: values for name, values in table.items() if name != "method"}
    for name, values in given.items():
        if name not in methods or not isinstance(values, Mapping):
            raise SetupError(
                f"[{stage}] cannot hold {name!r}. It takes `method`, and a method's parameters go in a table "
                f"such as [{stage}.{chosen}]. The methods are {', '.join(methods)}."
            )
    parameters = {name: _parameters(stage, name, values) for name, values in given.items()}
    return {"method": chosen} | parameters[chosen]


def _parameters(stage: str, method: str, values: Mapping[str, Any]) -> dict[str, Any]:
    chosen = STAGES[stage].methods[method]
    interface = chosen.load() if chosen.interface else Interface
    inputs, defaults = (interface.input_spec or InputSpec)(), interface.defaults
    for name, value in values.items():
        if name not in defaults:
            hint = suggest(name, defaults) or f" It has {', '.join(defaults) or 'none'}."
            raise SetupError(f"[{stage}.{method}] has no parameter {name!r}.{hint}")
        try:
            # Traits would take true for 1, and NaN for a number in any range.
            if isinstance(value, bool) != isinstance(defaults[name], bool) or (
                isinstance(value, float) and not math.isfinite(value)
            ):
                raise traits.TraitError
            setattr(inputs, name, value)
        except traits.TraitError:
            allowed = inputs.trait(name).full_info(inputs, name, value)
            raise SetupError(f"{name} in [{stage}.{method}] is {value!r}, but must be {allowed}.") from None
    return {name: getattr(inputs, name) for name in defaults}
