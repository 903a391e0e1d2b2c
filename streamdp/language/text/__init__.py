"""How written text is read aloud."""
