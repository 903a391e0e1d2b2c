"""The second pass: Moonshine Tiny hears a stretch of speech whole, and revises its words."""
