"""From one symbol's raw ticks to clean prices on the grid of its open intervals."""
