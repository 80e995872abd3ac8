# One species of the hunt example_hunt, with generalised logistic dynamics.
kind: spatial
title: "example_hunt: fin"
synthetic: true  # the example tables are simulated; remove this line when you put in your own

areas: [stock]
first_year: 1950  # the stock is at K at the start of this year
last_year: 2025

biology: {dynamics: logistic, density_exponent: 2.39}
parameters:
  growth_rate: {bounds: [0, 0.118], prior: {distribution: normal, mean: 0.04, sd: 0.008}}
  K: {bounds: [1000, 15000]}

files:
  catches: ${shipped:example_hunt/fin_catches.csv}
  surveys: ${shipped:example_hunt/fin_surveys.csv}
