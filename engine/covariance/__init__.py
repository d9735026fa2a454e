"""One period's covariance from the ticks of several instruments (Liu 2017, ch. 4)."""
