"""From one closed interval to volatility and risk."""
