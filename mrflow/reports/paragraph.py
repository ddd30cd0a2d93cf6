"""The methods paragraph, written from a QC record: what ran, not what would run today."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from mrflow.reports.provenance import settings_used
from mrflow.reports.references import REFERENCES, Reference
from mrflow.stages import STAGES, Method

_CONTRASTS = {
    "T1w": "T1-weighted",
    "T2w": "T2-weighted",
    "PDw": "Proton-density-weighted",
    "UNIT1": "MP2RAGE uniform",
}
_GIVEN_MASKS = {
    "supplied": "The brain mask was made beforehand and used unchanged.",
    "stripped": "The images were already skull-stripped, and their outline served as the brain mask.",
}


class Paragraph(NamedTuple):
    """The text, and the entries of the works that it cites."""

    text: str
    references: tuple[str, ...]


def describe_methods(record: Mapping[str, Any], contrast: str) -> Paragraph:
    """Say how a scan was processed.

    Examples
    --------
    >>> text = describe_methods({"settings.bias.method": "none"}, "T1w").text
    >>> "Intensity non-uniformity was not corrected." in text
    True
    """
    cited: set[str] = set()

    def cite(keys: Sequence[str], parameters: Mapping[str, Any] | None = None) -> str:
        works = [REFERENCES.get(key, Reference(key, key)) for key in keys]
        cited.update(work.entry for work in works)
        values = ", ".join(f"{name} = {value}" for name, value in (parameters or {}).items())
        remarks = "; ".join(filter(None, [*(work.citation for work in works), values]))
        return f" ({remarks})" if remarks else ""

    program = f"mrflow {record.get('mrflow_version', '')}".strip()
    sentences = [
        f"{_CONTRASTS.get(contrast, contrast)} images were processed with {program}, which is built on "
        f"Nipype{cite(['Gorgolewski 2011'])}."
    ]
    if contrast == "UNIT1":
        by = "with the second inversion" if record.get("inversion_sha256") else "from the image alone"
        sentences.append(f"The noise in their background{cite(['Marques 2010'])} was suppressed {by}.")
    if record.get("lesion_sha256"):
        sentences.append("A lesion mask was made beforehand and used unchanged.")
    settings = settings_used(record)
    for stage in (stage for stage in STAGES.values() if stage.name in settings):
        if record.get("volume_gm_ml") is None and stage.name == "segment":
            continue
        name = str(settings[stage.name].pop("method", "an unrecorded method"))
        # A record of another version may name a method that this one lacks.
        method = stage.methods.get(name) or Method(None, name, sentence=_GIVEN_MASKS.get(name))
        if method.sentence is not None:
            sentences.append(method.sentence)
        else:
            sentences.append(
                stage.sentence.format(method.summary + cite(method.references, settings[stage.name]))
            )
    for kind, noun in (("space", "Standard spaces"), ("atlas", "Atlases")):
        if names := {found[1] for key in record if (found := re.fullmatch(rf"{kind}-([^_]+).*_sha256", key))}:
            sentences.append(f"{noun}: {', '.join(sorted(names))}.")
    sentences.append(
        f"Image quality was measured by the definitions of MRIQC{cite(['Esteban 2017'])} and by comparison "
        f"with the fitted MNI152 2009a template{cite(['Fonov 2011'])}."
    )
    return Paragraph(" ".join(filter(None, sentences)), tuple(sorted(cited)))
