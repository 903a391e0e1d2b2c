"""How words are pronounced, or spelt in a model's tokens."""
