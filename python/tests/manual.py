"""The manual's pages, the code blocks in them, and a network to run those on."""

import re
from pathlib import Path

import numpy as np
from onnx import TensorProto, helper, numpy_helper, save

ROOT = Path(__file__).parents[2]
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")])
FENCED = re.compile(r"^ *```(\w*)\n(.*?)^ *```", re.DOTALL | re.MULTILINE)


def blocks(page, language):
    found = FENCED.findall((ROOT / page).read_text())
    return [code for kind, code in found if kind == language]


def block(page, language, words):
    """The only block that has these words."""
    [code] = [code for code in blocks(page, language) if words in code]
    return code


def prose(page):
    return FENCED.sub("", (ROOT / page).read_text())


def save_network(input_shape, layers, output_shape):
    """Writes net.onnx. A layer is an operator with its weights, or with None."""
    nodes, weights = [], []
    for at, (operator, values) in enumerate(layers):
        inputs = [f"x{at}"]
        if values is not None:
            inputs.append(f"w{at}")
            weights.append(numpy_helper.from_array(np.float32(values), f"w{at}"))
        nodes.append(helper.make_node(operator, inputs, [f"x{at + 1}"]))
    ends = [
        [helper.make_tensor_value_info(f"x{at}", TensorProto.FLOAT, [1, *shape])]
        for at, shape in [(0, input_shape), (len(layers), output_shape)]
    ]
    graph = helper.make_graph(nodes, "net", *ends, weights)
    save(helper.make_model(graph, opset_imports=[helper.make_opsetid("", 17)]), "net.onnx")
