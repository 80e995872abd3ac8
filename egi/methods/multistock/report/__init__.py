"""The page of several stocks on shared grounds."""
