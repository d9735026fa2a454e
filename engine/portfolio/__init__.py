"""From the risks of holdings to that of a book."""
