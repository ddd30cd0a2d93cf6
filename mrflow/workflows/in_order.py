"""The Nipype plugin that mrflow runs a scan with, unless it is given another."""

from typing import Any

import networkx as nx
from nipype.pipeline.plugins.base import PluginBase


class InOrderPlugin(PluginBase):
    """Run the nodes one after another, with no polling, and stop at the first error."""

    def run(self, graph: Any, config: Any, updatehash: bool = False) -> None:
        """Run the graph's nodes."""
        for node in nx.lexicographical_topological_sort(graph, lambda n: n.name):
            self._status_callback(node, "start")
            node.run()
