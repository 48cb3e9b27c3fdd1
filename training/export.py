"""Write a trained refiner as ONNX."""

import io
import warnings
from pathlib import Path

import numpy as np
import onnx
import torch
from onnx import helper, numpy_helper

from denoise_cli.filters.parts.refining import FACTS, PLANES
from training.refiner import Refiner


def export(refiner: Refiner, path: Path) -> None:
    sizes, stream = {2: "height", 3: "width"}, io.BytesIO()
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        torch.onnx.export(
            refiner.eval(),
            (torch.zeros(1, PLANES, 32, 32), torch.zeros(1, FACTS)),
            stream,
            input_names=["planes", "facts"],
            output_names=["correction"],
            dynamic_axes={"planes": sizes, "correction": sizes},
            opset_version=17,
            dynamo=False,
        )
    model = onnx.load_from_string(stream.getvalue())
    # Half floats halve the file. The runtime widens them once, as it loads.
    for weights in model.graph.initializer:
        name, values = weights.name, numpy_helper.to_array(weights)
        weights.CopyFrom(numpy_helper.from_array(values.astype(np.float16), f"{name}.half"))
        widen = helper.make_node("Cast", [weights.name], [name], to=onnx.TensorProto.FLOAT)
        model.graph.node.insert(0, widen)
    onnx.checker.check_model(model)
    path.write_bytes(model.SerializeToString())
