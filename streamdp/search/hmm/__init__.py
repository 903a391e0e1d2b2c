"""Tree search over hidden Markov models of triphones, word- or time-conditioned."""
