"""Offline work on transcribed speech: evaluation, tuning, learning and enrolment."""
