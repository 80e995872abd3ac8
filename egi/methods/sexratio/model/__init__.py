"""The sex-ratio method: inputs, dynamics, selectivity, simulation and deviance.

Labels such as P4, M5, D1 and L1 are those of the equations in Annex C of the workshop report (see docs/sex-ratio.md).
These words are used throughout:

- A *draw* is a catch that is split by sex in one go: one fishery's sexed whales of one year, or its unsexed.
- The *ratio* is the recruited males per recruited female in the population.
- The *odds* are the expected males per female in a catch.
- The *edge* is the smallest K that sustains a data set's catches.
- `theta` holds the selectivity parameters as they are fitted: logarithms, and logits of shares.
- `nll` is -ln L, and a *mode* is a local minimum of it over `theta`.
"""
