"""One hunt of several species, whose need is in tonnes."""
