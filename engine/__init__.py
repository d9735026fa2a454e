"""The mathematics of volmon, with no I/O, clock or asyncio."""
