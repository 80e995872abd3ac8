# One maximum-likelihood fit.
name: fit
starts: 12  # the neutral start and jittered ones (spatial stocks, and several stocks)
