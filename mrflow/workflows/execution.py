"""Running a workflow with Nipype's options fixed, and wording its failures."""

import logging
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import nipype
import nipype.pipeline.plugins

from mrflow import errors
from mrflow.errors import SetupError
from mrflow.io.text import read_yaml
from mrflow.io.wording import suggest
from mrflow.workflows.in_order import InOrderPlugin
from mrflow.workflows.nodes import declare_resources

_EXECUTION = {
    "check_version": False,
    "crashfile_format": "txt",
    # Reports would record every environment variable.
    "create_report": False,
    "poll_sleep_duration": 0.2,
    "remove_unnecessary_outputs": False,
    "stop_on_first_crash": True,
}
_OWN_PLUGIN = "InOrder"
_LOCAL_PLUGINS = (_OWN_PLUGIN, "Linear", "MultiProc", "LegacyMultiProc")
_NUMERIC_ARGUMENTS = ("max_jobs", "max_tries", "memory_gb", "n_procs", "retry_timeout")
_OUR_ERROR = re.compile(r"^\s*mrflow\.errors\.(\w+): (.+)", re.MULTILINE)
_ANY_ERROR = re.compile(r"^\s*[\w.]+(?:Error|Exception)\b.*", re.MULTILINE)


@dataclass(frozen=True)
class Plugin:
    """A Nipype execution plugin and its arguments."""

    name: str = _OWN_PLUGIN
    arguments: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def read(cls, path: Path) -> "Plugin":
        """Read a YAML file with the keys ``plugin`` and ``plugin_args``."""
        content = read_yaml(path)
        if not isinstance(content, dict) or not {"plugin"} <= content.keys() <= {"plugin", "plugin_args"}:
            raise SetupError(f"{path} must hold the key `plugin`, and may hold `plugin_args`, but no other.")
        name, arguments = str(content["plugin"]), content.get("plugin_args") or {}
        known = [n.removesuffix("Plugin") for n in dir(nipype.pipeline.plugins) if n.endswith("Plugin")]
        if name not in known:
            raise SetupError(f"{path} names {name!r}, which is not a plugin of Nipype.{suggest(name, known)}")
        if not isinstance(arguments, dict):
            raise SetupError(f"plugin_args in {path} must hold names with their values.")
        for key in _NUMERIC_ARGUMENTS:
            if not isinstance(arguments.get(key, 0), int | float):
                raise SetupError(f"{key} in {path} is {arguments[key]!r}. Give a number, without quotes.")
        return cls(name, arguments)

    @property
    def is_local(self) -> bool:
        """Whether the nodes run on this machine."""
        return self.name in _LOCAL_PLUGINS

    @property
    def waits(self) -> bool:
        """Whether it returns when the nodes have run, and not as soon as they are submitted."""
        return not self.name.endswith(("Graph", "DAGMan"))


def run_workflow(
    workflow: nipype.Workflow,
    folder: Path,
    *,
    plugin: Plugin,
    threads: int,
    memory_gb: float,
    on_start: Callable[[str], None],
    debug: bool = False,
) -> None:
    """Run a workflow in `folder`. `on_start` is told each node's name; an `MrflowError` is raised again."""
    nipype.config.set_default_config()
    nipype.config.resource_monitor = False
    nipype.config.update_config({"execution": _EXECUTION})
    for logger in nipype.logging.loggers.values():
        logger.setLevel(logging.DEBUG if debug else logging.CRITICAL + 1)
    workflow.base_dir = str(folder)
    workflow.config["execution"].update(_EXECUTION, crashdump_dir=str(folder / "crashes"))
    if not plugin.is_local:
        # A scheduler is not to be asked five times a second.
        workflow.config["execution"]["poll_sleep_duration"] = 2
    if plugin.name != _OWN_PLUGIN:
        declare_resources(workflow, threads, memory_gb)

    def announce(node: nipype.Node, status: str) -> None:
        if status == "start":
            on_start(node.name)

    arguments: dict[str, Any] = {"raise_insufficient": False, "status_callback": announce} | plugin.arguments
    if plugin.name.endswith("MultiProc"):
        # Each scan has a pool of its own, which must keep to the scan's share of the whole run's limits.
        for key, share in (("n_procs", threads), ("memory_gb", memory_gb)):
            arguments[key] = min(arguments.get(key, share), share)
        declare_resources(workflow, max(1, int(arguments["n_procs"])), arguments["memory_gb"])
    try:
        workflow.run(InOrderPlugin(arguments) if plugin.name == _OWN_PLUGIN else plugin.name, arguments)
    except Exception as error:
        # Nipype hands on only the text of a node's traceback.
        if ours := _OUR_ERROR.findall(str(error)):
            kind, message = ours[-1]
            raise getattr(errors, kind)(message) from error
        raise


def root_cause(error: BaseException) -> str:
    """The line that says what went wrong in an error that may hold a node's whole traceback."""
    text = f"{type(error).__name__}: {error}"
    return (_ANY_ERROR.findall(text) or text.splitlines())[-1].strip().rstrip(".")
