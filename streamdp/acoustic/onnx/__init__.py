"""Streaming CTC networks and transducers in ONNX files."""
