"""How text is split into words, read aloud and written."""
