"""Arrays of four- and eight-byte numbers, as stored."""

import zlib
from typing import Any

import numpy as np
from numpy.typing import NDArray


def pack(array: NDArray[Any]) -> bytes:
    """Like bytes of the numbers go together, which compresses far better."""
    return zlib.compress(np.frombuffer(array.tobytes(), np.uint8).reshape(-1, 4).T.tobytes(), 1)


def unpack(data: bytes, dtype: np.dtype[Any]) -> NDArray[Any]:
    """Flat, and writable."""
    planes = np.frombuffer(zlib.decompress(data), np.uint8).reshape(4, -1)
    return np.frombuffer(bytearray(planes.T.tobytes()), dtype)
