"""The base of mrflow's interfaces: parameters from the algorithm's signature, warnings as an output."""

import inspect
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Annotated, Any, ClassVar, Literal, get_args, get_origin

from nipype.interfaces.base import BaseInterfaceInputSpec, SimpleInterface, TraitedSpec, isdefined, traits
from threadpoolctl import threadpool_limits

from mrflow import __version__
from mrflow.algorithms.numerics.kernel import get_threads, set_threads
from mrflow.errors import MrflowWarning


class InputSpec(BaseInterfaceInputSpec):
    """Inputs that every interface has."""

    mrflow_version = traits.Str(__version__, usedefault=True, desc="in the hash, so an upgrade runs again")
    num_threads = traits.Range(low=1, nohash=True, desc="threads for the kernels; no result depends on it")


class OutputSpec(TraitedSpec):
    """Outputs that every interface has."""

    warnings = traits.List(traits.Str, desc="reasons to look at the result, as sentences")


@contextmanager
def _limited(threads: Any) -> Iterator[None]:
    """Keep to the threads that a node declares. BLAS would take every CPU, and round differently."""
    if not isdefined(threads):
        yield
        return
    before = get_threads()
    set_threads(threads)
    try:
        with threadpool_limits(1, user_api="blas"):
            yield
    finally:
        set_threads(before)


class Interface(SimpleInterface):
    """An interface whose `_compute` fills ``self._results``; its `MrflowWarning` s become an output."""

    defaults: ClassVar[dict[str, Any]] = {}
    """The method's own parameters, with their default values."""

    def _run_interface(self, runtime: Any) -> Any:
        with _limited(self.inputs.num_threads), warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", MrflowWarning)
            self._compute(runtime.cwd)
        ours = [str(w.message) for w in caught if issubclass(w.category, MrflowWarning)]
        self._results["warnings"] = list(dict.fromkeys(ours))
        # Nipype would pickle every environment variable, secrets included, into the node's result.
        runtime.environ = {}
        return runtime

    def _compute(self, folder: str) -> None:
        raise NotImplementedError


class MethodInterface(Interface):
    """The interface of one method of a stage.

    A subclass names its `algorithm`. Each keyword-only argument of that function that has a default, and
    that the stage does not supply, becomes a typed input and a key of ``--config``.
    """

    algorithm: ClassVar[Callable[..., Any]]
    _supplied: ClassVar[tuple[str, ...]] = ("spacing", "sigma", "contrast", "field", "atlas", "fit", "mask")

    def __init_subclass__(cls) -> None:
        if "algorithm" not in vars(cls):
            return
        parameters = [
            p
            for p in inspect.signature(cls.algorithm, eval_str=True).parameters.values()
            if p.kind is p.KEYWORD_ONLY and p.default is not p.empty and p.name not in cls._supplied
        ]
        cls.defaults = {p.name: p.default for p in parameters}
        members = {p.name: _trait(p, inspect.getdoc(cls.algorithm) or "") for p in parameters}
        # Pickle finds the class by this name when a plugin sends the node to another process.
        where = {"__module__": cls.__module__, "__qualname__": f"{cls.__qualname__}.input_spec"}
        cls.input_spec = type(f"{cls.__name__}InputSpec", (cls.input_spec,), members | where)

    def _takes(self, name: str) -> bool:
        return name in inspect.signature(type(self).algorithm).parameters

    def _call(self, *arrays: Any, **supplied: Any) -> Any:
        """Run the algorithm with its parameters, and with those of `supplied` that it names."""
        options = {name: getattr(self.inputs, name) for name in self.defaults}
        options |= {name: v for name, v in supplied.items() if self._takes(name) and isdefined(v)}
        return type(self).algorithm(*arrays, **options)


def _trait(parameter: inspect.Parameter, docstring: str) -> Any:
    entry = re.search(rf"^(?:\w+, )*{parameter.name}\b.*\n((?:    .*\n?)+)", docstring, re.MULTILINE)
    common = {"usedefault": True, "desc": " ".join(entry[1].split()) if entry else parameter.name}
    kind, default = parameter.annotation, parameter.default
    if get_origin(kind) is Literal:
        return traits.Enum(default, *(v for v in get_args(kind) if v != default), **common)
    if get_origin(kind) is Annotated:
        number, (low, high, exclude_low) = get_args(kind)
        high = None if high is None else number(high)
        return traits.Range(number(low), high, number(default), exclude_low=exclude_low, **common)
    return {bool: traits.Bool, int: traits.Int, float: traits.Float}[kind](default, **common)
