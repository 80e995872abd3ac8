"""The stock file, its tables, the dynamics and the likelihood."""
