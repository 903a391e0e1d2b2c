"""One ONNX network, opened from memory, so that ONNX Runtime reads no file at all."""

import importlib
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from streamdp.errors import ModelError

_TYPES: dict[str, type[np.generic]] = {"tensor(int32)": np.int32, "tensor(int64)": np.int64}


class Session:
    """All streams share it. Inputs and outputs are matched by position."""

    class Input(NamedTuple):
        shape: list[Any]
        """An axis that is not fixed has a name, or None."""
        dtype: type[np.generic]

    def __init__(
        self, network: bytes | np.ndarray, weights: Mapping[str, np.ndarray] | None = None
    ) -> None:
        """`weights` are the contents of the files that the network names, if it names any."""
        session = _open(bytes(memoryview(network)), weights or {})  # type: ignore[arg-type]
        inputs = session.get_inputs()
        self.metadata: Mapping[str, str] = dict(session.get_modelmeta().custom_metadata_map)
        self.inputs = [self.Input(list(i.shape), _TYPES.get(i.type, np.float32)) for i in inputs]
        self.input_names: list[str] = [value.name for value in inputs]
        self.output_names: list[str] = [value.name for value in session.get_outputs()]
        # The Python wrapper keeps a copy of the whole network, and checks every call again.
        session._model_bytes = None
        self._session, self._run = session, getattr(session, "_sess", session).run

    def run(self, inputs: Sequence[np.ndarray]) -> list[np.ndarray]:
        feed = dict(zip(self.input_names, inputs, strict=True))
        return _running(self._run, self.output_names, feed, None)

    def bind(
        self, inputs: Sequence[np.ndarray], outputs: Sequence[np.ndarray]
    ) -> Callable[[], None]:
        """A run that reads and writes these arrays in place. The caller must keep them alive."""
        binding = self._session.io_binding()
        for bind, names, arrays in (
            (binding.bind_input, self.input_names, inputs),
            (binding.bind_output, self.output_names, outputs),
        ):
            for name, array in zip(names, arrays, strict=True):
                bind(name, "cpu", 0, array.dtype, array.shape, array.ctypes.data)
        return partial(_running, self._session.run_with_iobinding, binding)


def _running(run: Callable[..., Any], *arguments: Any) -> Any:
    try:
        return run(*arguments)
    except Exception as error:  # ONNX Runtime's errors have no base class of their own.
        raise ModelError(f"the ONNX network does not run: {error}") from None


def weight_files(network: bytes) -> list[str]:
    """The names of the files in which a network keeps weights, in any of its graphs."""
    if network[4:8] == b"ORTM":  # ONNX Runtime's own format holds all its weights.
        return []
    onnx, protobuf = _package("onnx"), _package("google.protobuf.message")

    def named_in(message: Any) -> Iterator[str]:
        if isinstance(message, onnx.TensorProto):
            yield from (entry.value for entry in message.external_data if entry.key == "location")
            return
        for field, value in message.ListFields():
            if field.message_type:
                for part in [value] if isinstance(value, protobuf.Message) else value:
                    yield from named_in(part)

    try:
        names = set(named_in(onnx.ModelProto.FromString(network)))
    except protobuf.DecodeError as error:
        raise ModelError(f"ONNX cannot read it: {error}") from None
    return sorted(map(os.fsdecode, names))  # A name that is not UTF-8 comes as bytes.


def _package(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise ModelError(
            f"ONNX models need the package {name}: install streamdp with its `onnx` extra, "
            'as in `pip install ".[onnx]"`'
        ) from None


def _open(network: bytes, weights: Mapping[str, np.ndarray]) -> Any:
    runtime = _package("onnxruntime")
    options = runtime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1  # One process to a core.
    options.log_severity_level = 4  # Its errors reach us as exceptions too.
    # Otherwise it would look for weights in the current folder.
    options.add_session_config_entry(
        "session.model_external_initializers_file_folder_path", os.devnull
    )
    if not hasattr(options, "add_external_initializers_from_files_in_memory"):
        # These versions would also follow a path out of that folder.
        if weight_files(network):
            raise ModelError(
                "its weights are in other files, which needs onnxruntime 1.24 or later"
            )
    elif weights:
        contents = list(weights.values())
        options.add_external_initializers_from_files_in_memory(
            list(weights), contents, [len(content) for content in contents]
        )
    try:
        return runtime.InferenceSession(network, options, providers=["CPUExecutionProvider"])
    except Exception as error:
        if os.devnull in str(error) or "external" in str(error).lower():
            raise ModelError(
                "its weights are in other files, which are cut short or cannot be used: fetch "
                "them again, or join them with `onnx.save(onnx.load(old), new)`"
            ) from None
        raise ModelError(f"ONNX Runtime cannot read it: {error}") from None
