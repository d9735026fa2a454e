"""Markov-switching and infinite hidden Markov models with realized measures (Liu 2017, ch. 2)."""
