"""What the workflows' builders share: resources, and the check of a graph against the table of stages."""

from collections.abc import Sequence

import networkx as nx
from nipype import Merge, Node, Workflow

from mrflow.stages import STAGES, Stage, lineage


def same(*fields: str) -> list[tuple[str, str]]:
    """Connections between outputs and inputs of the same names."""
    return [(field, field) for field in fields]


def into(*fields: str) -> list[tuple[str, str]]:
    """Connections from outputs to the inputs of the same names of an inner workflow."""
    return [(field, f"inputnode.{field}") for field in fields]


def out_of(*fields: str) -> list[tuple[str, str]]:
    """Connections from the outputs of an inner workflow to inputs of the same names."""
    return [(f"outputnode.{field}", field) for field in fields]


def gather(workflow: Workflow, name: str, sources: Sequence[tuple[Node, str]], flatten: bool = True) -> Node:
    """A new node whose ``out`` lists these outputs of other nodes, or with `flatten` their items."""
    merge = Node(Merge(len(sources), no_flatten=not flatten), f"gather_{name}", run_without_submitting=True)
    for number, (node, field) in enumerate(sources, 1):
        workflow.connect(node, field, merge, f"in{number}")
    return merge


def declare_resources(workflow: Workflow, threads: int | None, mem_gb: float) -> None:
    """Tell Nipype what mrflow's nodes take, and hold them to those threads."""
    for node in map(workflow.get_node, workflow.list_node_names()):
        if hasattr(node.inputs, "num_threads") and not node.run_without_submitting:
            node._mem_gb = mem_gb
            if threads:
                node.n_procs = threads


def check_stages(workflow: Workflow, stages: Sequence[Stage]) -> None:
    """Raise a `ValueError` where a scan's connections and the stages' declarations disagree.

    Sidecars credit the stages that the table names, so the graph must use those and no others.
    """
    graph, running = workflow._graph, {stage.name for stage in stages}
    nodes = {node.name: node for node in graph}
    for stage in stages:
        if stage.name not in nodes:
            raise ValueError(f"The stage {stage.name} is declared, but init_anat_wf does not connect it.")
        used = {node.name for node in nx.ancestors(graph, nodes[stage.name])} & STAGES.keys()
        declared = set(lineage(stage.name)) & running - {stage.name}
        if used != declared:
            raise ValueError(
                f"The stage {stage.name} is declared after {sorted(declared)}, "
                f"but connected after {sorted(used)}."
            )
        for output in stage.outputs:
            receiver = "export" if output.grid == "scan" else "outputnode"
            edge = graph.get_edge_data(nodes[stage.name], nodes[receiver], {"connect": ()})
            if output.field not in (field for _, field in edge["connect"]):
                raise ValueError(
                    f"The stage {stage.name} declares {output.field}, but does not send it to {receiver}."
                )
