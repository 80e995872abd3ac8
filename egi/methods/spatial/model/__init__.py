"""The multi-area model: inputs, dynamics, likelihood and yield."""
