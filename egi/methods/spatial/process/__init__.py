"""Process error: each year every whale's number is multiplied by exp(ε), with ε ~ Normal(0, σ²).

model      the multi-area model with such errors, and its likelihood with them integrated out
smoothing  what the data say of the errors, given the parameters: their likeliest values, or a draw near those
laplace    the compiled Gaussian approximation behind that, for one logistic population
steering   the full model, run so that it keeps near a given path
posterior  the density of parameters and errors together, for `egi.inference.ensemble`
forecasts  residuals one step ahead
"""
