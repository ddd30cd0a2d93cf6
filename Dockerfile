ARG BASE=python:3.11-slim

FROM ${BASE} AS build
# DEEPBET=1 adds the deepbet skull strip. Without a TORCH_INDEX of CPU-only builds, PyTorch brings CUDA.
ARG DEEPBET=0
ARG TORCH_INDEX
COPY . /src
RUN sh /src/bids_app/install.sh

FROM ${BASE}
LABEL org.opencontainers.image.title="mrflow" \
      org.opencontainers.image.description="A BIDS App for structural brain MRI. Licences: /opt/mrflow/LICENSE and NOTICE" \
      org.opencontainers.image.licenses="MIT AND LicenseRef-MNI-ICBM152 AND 3D-Slicer-1.0 AND Apache-2.0"
# The base image comes without bytecode for the standard library, and a read-only root cannot keep any.
RUN python -m compileall -q -f --invalidation-mode unchecked-hash -x '/(site-packages|tests?)/' \
    "$(python -c 'import sysconfig; print(sysconfig.get_path("stdlib"))')"
COPY --from=build /opt/mrflow /opt/mrflow
ENV PATH=/opt/mrflow/bin:$PATH \
    MRFLOW_PORTABLE_KERNELS=/opt/mrflow/kernels
# -I keeps the host's PYTHONPATH and ~/.local out, which Apptainer lets in.
ENTRYPOINT ["/opt/mrflow/bin/python", "-I", "/opt/mrflow/run.py"]
