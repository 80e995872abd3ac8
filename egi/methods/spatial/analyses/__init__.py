"""The analyses of a stock of the spatial kind."""
