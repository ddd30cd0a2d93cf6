"""The workflow declares what it takes, and its connections agree with the table of stages."""

import pytest
from nipype import Workflow
from threadpoolctl import threadpool_info

from mrflow.algorithms.numerics.kernel import get_threads
from mrflow.interfaces.base import InputSpec, Interface, OutputSpec
from mrflow.stages import STAGES, Output
from mrflow.workflows import init_anat_wf
from mrflow.workflows.execution import Plugin, run_workflow


def working_nodes(workflow):
    nodes = map(workflow.get_node, workflow.list_node_names())
    return [node for node in nodes if isinstance(node.interface, Interface)]


@pytest.mark.parametrize(("options", "threads"), [({}, 1), ({"omp_nthreads": 3}, 3)])
def test_nodes_declare_the_threads_that_they_are_held_to(options, threads):
    nodes = working_nodes(init_anat_wf(supplied_mask=True, supplied_lesion=True, **options))
    assert len(nodes) > len(STAGES)
    assert {(node.n_procs, node.inputs.num_threads, node.mem_gb) for node in nodes} == {(threads, threads, 1)}


@pytest.mark.parametrize("threads", [1, 3])
def test_an_interface_keeps_to_its_threads_and_gives_them_back(threads):
    seen, before = [], get_threads()

    class Probe(Interface):
        input_spec, output_spec = InputSpec, OutputSpec

        def _compute(self, folder):
            pools = [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]
            seen.extend([get_threads(), max(pools, default=1)])

    Probe(num_threads=threads).run()
    assert (seen, get_threads()) == ([threads, 1], before)


@pytest.mark.parametrize(
    ("asked", "given"),
    [({}, (2, 1.5)), ({"n_procs": 64, "memory_gb": 99}, (2, 1.5)), ({"n_procs": 1, "memory_gb": 1}, (1, 1))],
)
def test_multiproc_keeps_within_the_runs_limits(asked, given, tmp_path, monkeypatch):
    arguments, workflow = {}, init_anat_wf(omp_nthreads=None)
    monkeypatch.setattr(Workflow, "run", lambda _, plugin, plugin_args: arguments.update(plugin_args))
    run_workflow(
        workflow, tmp_path, plugin=Plugin("MultiProc", asked), threads=2, memory_gb=1.5, on_start=print
    )
    assert (arguments["n_procs"], arguments["memory_gb"]) == given
    assert {(node.n_procs, node.mem_gb) for node in working_nodes(workflow)} == {given}


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"after": ("noise",)}, "denoise is declared after"),
        ({"outputs": (Output("residual_file", "desc-x_{suffix}", "map", ""),)}, "residual_file"),
    ],
)
def test_a_declaration_that_the_connections_do_not_follow_is_an_error(change, complaint, monkeypatch):
    monkeypatch.setitem(STAGES, "denoise", STAGES["denoise"]._replace(**change))
    with pytest.raises(Exception, match=complaint):
        init_anat_wf()
