"""The pages on a hunt of several species."""
