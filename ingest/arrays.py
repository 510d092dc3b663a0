"""Between Arrow and NumPy without copying. PyArrow's own conversions import pandas, which doubles start-up time."""

from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray


def to_numpy(array: pa.Array) -> NDArray[Any]:
    """A read-only view of numbers without nulls, or a copy of booleans."""
    if array.type == pa.bool_():
        bits = np.frombuffer(array.buffers()[1] or b"", dtype=np.uint8)
        return np.unpackbits(bits, bitorder="little")[array.offset : array.offset + len(array)].view(np.bool_)
    return np.from_dlpack(array)


def to_arrow(numbers: NDArray[Any]) -> pa.Array:
    buffer = pa.py_buffer(np.ascontiguousarray(numbers))
    return pa.Array.from_buffers(pa.from_numpy_dtype(numbers.dtype), len(numbers), [None, buffer])


def stable_order(numbers: NDArray[Any]) -> NDArray[np.int64]:
    if numbers.max() < 2**16:
        return np.argsort(numbers.astype(np.uint16), kind="stable")  # a radix sort
    # With the row's position in its low half, a key is unique, and the faster unstable sort will do.
    keys = (numbers.astype(np.int64) << 32) | np.arange(len(numbers))
    keys.sort()
    return keys & 0xFFFFFFFF


def compute() -> Any:
    """`pyarrow.compute`, imported late: a flat formula on a clean log never needs it."""
    import pyarrow.compute

    return pyarrow.compute
