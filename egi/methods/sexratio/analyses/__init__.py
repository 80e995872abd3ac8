"""The analyses of a stock of the sex-ratio kind."""
