# As base, but MCMC samples every movement rate that the stock file fixes, uniformly within its bounds.
sample_all_movements: true
