"""Finds the speech in a sound, and the gain that it should be heard at."""
