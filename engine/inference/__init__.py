"""Tools that several samplers share."""
