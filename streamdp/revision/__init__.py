"""The second pass: a larger network hears each stretch of speech again, and revises its words."""
