"""The Nipype plugin that mrflow runs a scan with, unless it is given another."""

import os
import signal
from typing import Any

import networkx as nx
from nipype.pipeline.plugins.base import PluginBase

from mrflow.algorithms.numerics.kernel import get_threads, set_threads
from mrflow.interfaces.derivatives import ExportImages
from mrflow.interfaces.figures import DrawFigures
from mrflow.interfaces.quality import AssessQuality

_ONE_THREAD = (AssessQuality, DrawFigures)


class InOrderPlugin(PluginBase):
    """Run the nodes one after another, with no polling, and stop at the first error.

    Measuring and drawing mostly use one thread, so with threads to spare the images are compressed beside
    them. That takes a process: a node changes the current folder and the warning filters.
    """

    def run(self, graph: Any, config: Any, updatehash: bool = False) -> None:
        """Run the graph's nodes."""
        aside: dict[Any, int] = {}
        try:
            for node in nx.lexicographical_topological_sort(graph, lambda n: (_turn(n), n.name)):
                for before in aside.keys() & set(graph.predecessors(node)):
                    # A node that failed over there shows its error when run here.
                    if os.waitpid(aside.pop(before), 0)[1]:
                        before.run()
                self._status_callback(node, "start")
                threads = get_threads()
                if _exports(node) and threads > 1 and graph.out_degree(node):
                    aside[node] = _start(node, threads // 2)
                else:
                    set_threads(threads - threads // 2 if aside else threads)
                    node.run()
        finally:
            for pid in aside.values():
                os.kill(pid, signal.SIGKILL)
                os.waitpid(pid, 0)


def _turn(node: Any) -> int:
    """Of the nodes that are ready, those that use all threads go first."""
    return 2 if isinstance(node.interface, _ONE_THREAD) else int(_exports(node))


def _exports(node: Any) -> bool:
    return isinstance(node.interface, ExportImages)


def _start(node: Any, threads: int) -> int:
    if pid := os.fork():
        return pid
    try:
        set_threads(threads)
        node.run()
        os._exit(0)
    finally:
        os._exit(1)
