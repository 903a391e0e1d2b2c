"""Frames of scores to a word graph, one file per algorithm."""
