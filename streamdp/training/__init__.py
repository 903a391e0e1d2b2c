"""Offline work on transcribed speech: evaluation, estimation and tuning."""
