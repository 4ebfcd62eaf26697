"""The constant tensors of an ONNX model as arrays, with their exact values."""

from __future__ import annotations

import math
import os
from pathlib import Path
from typing import Any

import numpy as np

from pwa_reach.arithmetic.intervals import Array
from pwa_reach.errors import InputError, LimitError, TraceError
from pwa_reach.files import as_path, file_status, naming
from pwa_reach.limits import MAX_WEIGHTS

FLOATS = {1: "<f4", 10: "<f2", 11: "<f8", 16: "<u2"}  # by ONNX's number for the type; the last is bfloat16
WHOLES = {2: "u1", 3: "i1", 4: "<u2", 5: "<i2", 6: "<i4", 7: "<i8", 9: "?", 12: "<u4", 13: "<u8"}
MOST_AXES = 32  # of a tensor; NumPy broadcasts no more

_EXTERNAL = 1  # a data_location


def check_size(shape: Any) -> None:
    """Called before anything of this shape is made, as a small file can ask for a vast tensor."""
    if math.prod(max(int(length), 1) for length in shape) > MAX_WEIGHTS:
        raise LimitError(
            f"a tensor of shape {tuple(map(int, shape))} is over the limit of {MAX_WEIGHTS:,} weights. "
            "Use a smaller network."
        )


class Tensors:
    """Reads those of one model. ``folder`` is that of its file, if it has one."""

    def __init__(self, folder: Path | None) -> None:
        self._folder, self._entries = folder, 0

    def read(self, tensor: Any) -> Array:
        """Floats as doubles. The others keep their types, which decide where they wrap."""
        import onnx

        if tensor.data_type not in FLOATS | WHOLES:
            raise TraceError(f"the tensor {tensor.name!r} holds neither plain floats nor integers. Export in float32.")
        if len(tensor.dims) > MOST_AXES or min(tensor.dims, default=0) < 0:
            raise damaged(f"the tensor {tensor.name!r} has a shape that cannot be")
        check_size(tensor.dims)
        self._entries += math.prod(tensor.dims)
        if self._entries > MAX_WEIGHTS:
            raise LimitError(f"it has more than the limit of {MAX_WEIGHTS:,} weights. Use a smaller network.")
        if tensor.data_location == _EXTERNAL:  # ONNX's own loader never sees a location
            data = self._external(tensor)
            tensor = onnx.TensorProto(name=tensor.name, data_type=tensor.data_type, dims=tensor.dims, raw_data=data)
        try:
            array = np.asarray(onnx.numpy_helper.to_array(tensor))
        except (TypeError, ValueError) as error:
            raise damaged(f"the data of the tensor {tensor.name!r} do not fit its shape") from error
        if tensor.data_type in WHOLES:
            return array
        if array.dtype.names is not None or array.dtype.kind in "iu":  # an old onnx gives the bits of a bfloat16
            raise TraceError(f"the tensor {tensor.name!r} is in bfloat16. Upgrade onnx, or export in float32.")
        with np.errstate(invalid="ignore"):
            array = array.astype(float)
        if np.isnan(array).any():
            raise InputError(f"the tensor {tensor.name!r} holds a NaN. Check the training, and export it again.")
        return array

    def _external(self, tensor: Any) -> bytes:
        entries = {entry.key: entry.value for entry in tensor.external_data}
        location = entries.get("location", "")
        if self._folder is None:
            raise InputError(f"its weights are in {location!r}. Pass the path of the ONNX file, not the model.")
        path = Path(os.path.realpath(self._folder / as_path(location)))
        if not path.is_relative_to(self._folder):
            raise InputError(
                f"its weights are in {location!r}, which leads outside its own folder. "
                "Put the file itself beside it, not a link, or export the model as one file."
            )
        size = math.prod(tensor.dims) * np.dtype((FLOATS | WHOLES)[tensor.data_type]).itemsize
        offset, length = entries.get("offset", "0"), entries.get("length", str(size))
        with naming("read its weights in", path):
            room = file_status(path).st_size - size
            if not (str(offset).isdecimal() and len(offset) < 20 and int(offset) <= room and length == str(size)):
                raise damaged(f"the tensor {tensor.name!r} is not all there")
            with open(path, "rb") as stream:
                stream.seek(int(offset))
                return stream.read(size)


def damaged(sign: str) -> InputError:
    return InputError(f"{sign}, so it is cut short or damaged. Copy or export it again.")
