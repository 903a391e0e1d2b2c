"""What may be said: the lexical tree, n-grams, grammars, phrases and pronunciations."""
