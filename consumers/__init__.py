"""Where ticks come from: brokers, files and a simulated market."""
