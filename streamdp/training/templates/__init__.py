"""Enrolling recorded takes as templates."""
