# One species of the hunt example_hunt, with generalised logistic dynamics.
kind: spatial
title: "example_hunt: minke"
synthetic: true  # the example tables are simulated; remove this line when you put in your own

areas: [stock]
first_year: 1950  # the stock is at K at the start of this year
last_year: 2025

biology: {dynamics: logistic, density_exponent: 2.39}
parameters:
  growth_rate: {bounds: [0, 0.118], prior: {distribution: normal, mean: 0.045, sd: 0.009}}
  K: {bounds: [5000, 60000]}

files:
  catches: ${shipped:example_hunt/minke_catches.csv}
  surveys: ${shipped:example_hunt/minke_surveys.csv}
