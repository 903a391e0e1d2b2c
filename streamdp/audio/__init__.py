"""Bytes and files to mono samples: encodings, containers, channels, resampling."""
