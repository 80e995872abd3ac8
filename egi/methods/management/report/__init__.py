"""The sections of the pages on catch limits."""
