"""How written words, numbers and prose are read aloud."""
