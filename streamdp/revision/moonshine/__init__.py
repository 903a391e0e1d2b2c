"""Moonshine Tiny as a second pass: it hears a stretch of speech whole, and writes its sentence."""
