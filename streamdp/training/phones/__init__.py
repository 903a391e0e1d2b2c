"""Learning edit costs and pronunciations from what a recogniser hears."""
