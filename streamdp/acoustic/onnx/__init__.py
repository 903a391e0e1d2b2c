"""Streaming CTC networks in ONNX files."""
