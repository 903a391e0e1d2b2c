"""Who said what: from vectors of voices to labels, whichever network made the vectors."""
