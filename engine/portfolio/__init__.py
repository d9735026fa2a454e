"""From the risks of holdings to the risk of their portfolio."""
