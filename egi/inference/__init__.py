"""Estimation for any model that offers what `model.Model` lists. Nothing here knows a particular model.

Maximum likelihood, from the top down:
    fitting      one local fit, and the search from many starts
    transform    the coordinates that the optimiser moves in
    size_solver  the K of each area that gives a stated abundance
    optimise     constrained minimisation; `steps` makes one iteration's trial points, with `quadratic`

How sure an estimate is:
    uncertainty  standard errors from the Hessian
    profile      profile-likelihood limits
    confidence   limits from simulated deviances
    self_test    whether refits of simulated data recover the truth
    checks       retrospective bias, runs tests and Monte Carlo errors

Bayesian sampling:
    priors, posterior  the density to be sampled, offered as a `target.Target`
    warmup             finds the posterior and fits a `mixture` to it
    sampler            the Markov chain, which proposes from that mixture
    ensemble           warm-up and chains for a density that also has hundreds of random effects

`newton` stands apart: it is a step for many small problems at once, for use inside a model's own kernel.
"""
