"""The auxiliary Gaussian-mixture sampler, with its approximation corrected."""
