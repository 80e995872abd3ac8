# Jittered starts, retrospective, hindcasts, predictive checks and a self-test.
defaults: [fit, mcmc, _self_]
name: diagnostics
jitters: 100
peels: null   # as for analysis=retrospective
hindcasts: 5  # latest points of each series to predict
predictive_draws: 1000
simulations: 1000  # data sets of the self-test
