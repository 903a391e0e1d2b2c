"""The search for transducers, whose scores depend on the tokens so far."""
