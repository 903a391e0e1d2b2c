"""The forms of English. Each reader takes a `Line` and a place in it, and may give a `Form`."""
