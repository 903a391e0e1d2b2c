"""Samples to frames of scores."""
