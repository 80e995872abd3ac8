"""The sex-ratio method: inputs, dynamics, selectivity, simulation and deviance."""
