"""Bos's (2011) estimators of basic stochastic volatility.

    r_t ~ N(0, exp(mu + h_t)),    h_t+1 = phi h_t + sigma v_t,    h_1 = 0

His sigma_eps is exp(mu / 2). As h_1 is fixed, phi may pass 1.
"""
