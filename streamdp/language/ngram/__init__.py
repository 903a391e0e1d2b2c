"""Back-off n-grams: their files, their estimation and their compilation."""
