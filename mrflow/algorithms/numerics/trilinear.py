"""Trilinear interpolation of several samples at once, in the CPU's vector registers.

The compiler does not vectorise a loop that looks values up, so this one step is given to it as LLVM code.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

LANES = 8
"""How many samples `interpolate_lanes` gives."""

# A warp reads too irregularly for the CPU to guess what comes next, so it is told to fetch a later plane.
_PLANES_AHEAD = 3
_INT8, _INT32, _INT64 = ir.IntType(8), ir.IntType(32), ir.IntType(64)
_FLOATS = ir.VectorType(ir.FloatType(), LANES)


@intrinsic
def interpolate_lanes(
    _: Any, voxels: Any, down: Any, across: Any, corners: Any, x: Any, y: Any, z: Any, out: Any, first: Any
) -> Any:
    """In a kernel, fill ``out[first : first + LANES]``. All arrays are contiguous; no bounds are checked.

    `voxels` is a float32 image, whose first two axes have the strides `down` and `across`. Each sample
    lies beyond the voxel at a flat index in `corners`, by the parts of a voxel in `x`, `y` and `z`.
    """

    def generate(context: Any, code: Any, signature: Any, arguments: Any) -> None:
        voxels, down, across, corners, x, y, z, out, first = (
            context.make_array(kind)(context, code, value).data if isinstance(kind, types.Array) else value
            for kind, value in zip(signature.args, arguments, strict=True)
        )

        def address(array: Any, index: Any, kind: Any) -> Any:
            return code.bitcast(code.gep(array, [index]), kind.as_pointer())

        def blend(low: Any, high: Any, share: Any) -> Any:
            rise = code.fmul(share, code.fsub(high, low), flags=["contract"])
            return code.fadd(low, rise, flags=["contract"])

        def along_z(offset: Any) -> Any:
            # One load of 64 bits fetches a voxel and the next.
            pairs, row = ir.VectorType(_INT64, LANES)(None), code.gep(voxels, [offset])
            for lane, place in enumerate(places):
                pair = code.load(address(row, place, _INT64), align=4)
                pairs = code.insert_element(pairs, pair, _INT32(lane))
            both = code.bitcast(pairs, ir.VectorType(ir.FloatType(), 2 * LANES))
            picks = (ir.VectorType(_INT32, LANES)([*range(side, 2 * LANES, 2)]) for side in (0, 1))
            low, high = (code.shuffle_vector(both, both, pick) for pick in picks)
            return blend(low, high, z)

        x, y, z = (code.load(address(part, first, _FLOATS), align=4) for part in (x, y, z))
        lanes = (code.add(first, _INT64(lane)) for lane in range(LANES))
        places = [code.zext(code.load(code.gep(corners, [lane])), _INT64) for lane in lanes]
        near = blend(along_z(_INT64(0)), along_z(across), y)
        far = blend(along_z(down), along_z(code.add(down, across)), y)
        code.store(blend(near, far, x), address(out, first, _FLOATS), align=4)

        later = address(voxels, code.add(places[0], code.mul(down, _INT64(_PLANES_AHEAD))), _INT8)
        kind = ir.FunctionType(ir.VoidType(), [later.type, _INT32, _INT32, _INT32])
        # Its arguments say: to be read, into the nearest cache, as data. It is harmless beyond the image.
        prefetch = code.module.declare_intrinsic("llvm.prefetch", [later.type], kind)
        code.call(prefetch, [later, _INT32(0), _INT32(3), _INT32(1)])

    return types.void(voxels, types.int64, types.int64, corners, x, y, z, out, types.int64), generate
