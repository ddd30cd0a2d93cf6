"""The workflow that measures one person's change between visits, from their scans' results."""

from nipype import IdentityInterface, Node, Workflow

from mrflow.interfaces.longitudinal import AlignVisits, DrawChange, MeasureChange, WriteChange
from mrflow.io.derivatives.change import Person
from mrflow.workflows.nodes import declare_resources, same

_INPUTS = ("in_files", "dseg_files", "regions_files")
_BASE_GB, _GB_A_VISIT = 0.6, 0.1


def change_memory_gb(visits: int) -> float:
    """The memory that comparing so many visits of about 1 mm takes."""
    return _BASE_GB + _GB_A_VISIT * visits


def init_longitudinal_wf(
    *, visits: int = 2, omp_nthreads: int | None = 1, name: str = "longitudinal_wf"
) -> Workflow:
    """Align a person's T1-weighted visits, measure their change, and draw it.

    Parameters
    ----------
    visits
        How many there will be, for the memory that the nodes declare.
    omp_nthreads
        The threads that each node takes and declares. With None it takes those of its process.
    name
        The workflow's name.

    Inputs
    ------
    in_files, dseg_files
        Each visit's ``preproc_file`` and ``dseg_file`` from `init_anat_wf`, the baseline first.
    regions_files
        Optional: each visit's ``regions_file``. Without them only the whole brain is measured.

    Outputs
    -------
    visits
        A dictionary for each, with ``change_<region>_percent``, ``scale_drift_percent`` and ``warnings``.
    figure_files
        The pictures of the report.

    Examples
    --------
    >>> sorted(init_longitudinal_wf().list_node_names())
    ['align', 'draw', 'inputnode', 'measure', 'outputnode']
    """
    inputnode = Node(IdentityInterface(fields=_INPUTS, mandatory_inputs=False), name="inputnode")
    outputnode = Node(IdentityInterface(fields=["visits", "figure_files"]), name="outputnode")
    align = Node(AlignVisits(), name="align")
    measure = Node(MeasureChange(), name="measure")
    draw = Node(DrawChange(), name="draw")
    workflow = Workflow(name=name)
    workflow.connect([
        (inputnode, align, same(*_INPUTS)),
        (align, measure, same("reference_file", "visits")),
        (align, draw, same("reference_file")),
        (measure, draw, same("change_file")),
        (measure, outputnode, same("visits")),
        (draw, outputnode, same("figure_files")),
    ])  # fmt: skip
    declare_resources(workflow, omp_nthreads, change_memory_gb(visits))
    return workflow


def init_person_wf(person: Person, name: str = "person_wf") -> Workflow:
    """`init_longitudinal_wf` on a person's published results, followed by writing the change."""
    images = [scan.images for scan in person.finished]
    longitudinal_wf = init_longitudinal_wf(visits=len(images), omp_nthreads=None)
    inputs = longitudinal_wf.get_node("inputnode").inputs
    inputs.in_files = [str(files["preproc"]) for files in images]
    inputs.dseg_files = [str(files["dseg"]) for files in images]
    if all(files["regions"].exists() for files in images):
        inputs.regions_files = [str(files["regions"]) for files in images]
    write = Node(WriteChange(person=person), name="write")
    workflow = Workflow(name=name)
    workflow.connect([
        (longitudinal_wf, write, [("outputnode.visits", "visits")]),
        (longitudinal_wf, write, [("outputnode.figure_files", "figure_files")]),
    ])  # fmt: skip
    return workflow
