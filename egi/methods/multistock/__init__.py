"""Several breeding stocks that mix on shared feeding grounds."""
