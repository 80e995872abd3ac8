"""The sections of a spatial stock's report."""
