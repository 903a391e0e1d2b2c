"""Reads the tensors of an ONNX Runtime `.ort` file, which is a FlatBuffer, without that runtime."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from flatbuffers import encode, number_types, packer
from flatbuffers.table import Table

# Where each field is listed in its table, by ONNX Runtime's schema.
_SESSION_MODEL, _MODEL_GRAPH = 6, 18
_GRAPH_TENSORS, _GRAPH_NODES = 4, 8
_NAME = 4
_NODE_INPUTS, _NODE_ATTRIBUTES, _ATTRIBUTE_GRAPH = 20, 24, 18
_TENSOR_SHAPE, _TENSOR_TYPE, _TENSOR_DATA = 8, 10, 12
_TYPES = {1: "<f4", 2: "u1"}


class OrtFile(NamedTuple):
    tensors: dict[str, np.ndarray]
    """Its tensors of floats or bytes, by name."""
    inputs: dict[str, list[str]]
    """The names of each node's inputs, in the graph or in its branches."""


def read_ort(path: Path) -> OrtFile:
    data = path.read_bytes()
    session = Table(data, encode.Get(packer.uoffset, data, 0))
    found = OrtFile({}, {})
    _read_graph(_child(_child(session, _SESSION_MODEL), _MODEL_GRAPH), found)
    return found


def _read_graph(graph: Table, found: OrtFile) -> None:
    for tensor in _children(graph, _GRAPH_TENSORS):
        if kind := _TYPES.get(tensor.GetSlot(_TENSOR_TYPE, 0, number_types.Int32Flags)):
            shape = _numbers(tensor, _TENSOR_SHAPE, number_types.Int64Flags)
            data = _numbers(tensor, _TENSOR_DATA, number_types.Uint8Flags)
            found.tensors[_name(tensor)] = data.view(kind).reshape(shape)
    for node in _children(graph, _GRAPH_NODES):
        names = [node.String(place).decode() for place in _places(node, _NODE_INPUTS)]
        found.inputs.setdefault(_name(node), names)
        for attribute in _children(node, _NODE_ATTRIBUTES):
            if attribute.Offset(_ATTRIBUTE_GRAPH):
                _read_graph(_child(attribute, _ATTRIBUTE_GRAPH), found)


def _name(table: Table) -> str:
    offset = table.Offset(_NAME)
    return table.String(table.Pos + offset).decode() if offset else ""


def _numbers(table: Table, field: int, flags: type) -> np.ndarray:
    offset = table.Offset(field)
    return table.GetVectorAsNumpy(flags, offset) if offset else np.zeros(0, np.uint8)


def _child(table: Table, field: int) -> Table:
    return Table(table.Bytes, table.Indirect(table.Pos + table.Offset(field)))


def _places(table: Table, field: int) -> range:
    if not (offset := table.Offset(field)):
        return range(0)
    return range(table.Vector(offset), table.Vector(offset) + 4 * table.VectorLen(offset), 4)


def _children(table: Table, field: int) -> Iterator[Table]:
    return (Table(table.Bytes, table.Indirect(place)) for place in _places(table, field))
