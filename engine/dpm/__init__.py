"""The posterior of an interval's variance under a Dirichlet process mixture (Liu 2017, ch. 3)."""
