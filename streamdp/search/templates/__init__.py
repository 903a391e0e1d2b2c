"""Searches that match the input against recorded templates.

A frame is a feature vector of length 1, followed by how much it resembles silence. Two frames are
as similar as their dot product, and a path scores `NATS` times the sum of (similarity - 1).
"""
