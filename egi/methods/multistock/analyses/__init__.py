"""The analyses of several stocks on shared grounds."""
