#!/bin/sh
# Installs the checkout that holds this script into /opt/mrflow, for the Docker and the Apptainer image.
# DEEPBET=1 adds that extra. TORCH_INDEX names the package index to take PyTorch from.
set -eu
umask 022
cd "$(dirname "$0")/.."
prefix=/opt/mrflow

python -m venv --without-pip "$prefix"
install() { python -m pip --python "$prefix/bin/python" install --no-cache-dir --no-compile "$@"; }
case ${DEEPBET:-0} in
  0) install --constraint constraints.txt . ;;
  1)
    [ -z "${TORCH_INDEX:-}" ] || install --no-deps --index-url "$TORCH_INDEX" torch
    install --constraint constraints.txt '.[deepbet]'
    ;;
  *) echo "DEEPBET must be 0 or 1, not $DEEPBET" >&2; exit 2 ;;
esac
cp bids_app/run.py LICENSE NOTICE "$prefix"

site=$("$prefix/bin/python" -c 'import sysconfig; print(sysconfig.get_path("purelib"))')
for library in h5py networkx nibabel nilearn nipype numba numpy pandas scipy sklearn traits; do
  find "$site/$library" -type d -name tests -prune -exec rm -r {} +
done
# Sample pictures and surfaces that mrflow never reads.
rm -f "$site"/skimage/data/*.png "$site"/skimage/data/*.jpg "$site"/nilearn/datasets/data/fsaverage5/*.gii.gz
# Bytecode that ignores time stamps, which images do not keep exactly. PyTorch has files for newer Pythons.
"$prefix/bin/python" -m compileall -q -j 0 --invalidation-mode unchecked-hash "$site" || [ "${DEEPBET:-0}" = 1 ]

MRFLOW_PORTABLE_KERNELS=$prefix/kernels "$prefix/bin/python" -I bids_app/warm_up.py
chmod -R a+rX "$prefix"
