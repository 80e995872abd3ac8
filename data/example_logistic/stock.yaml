# A depleted stock with generalised logistic dynamics: N' = N + growth_rate N (1 - (N/K)^density_exponent) - catch.
kind: spatial
title: "STOCK_NAME"
synthetic: true  # the example tables are simulated; remove this line when you put in your own

areas: [stock]
first_year: 1880  # the stock is at K at the start of this year, unless initial_depletion is given
last_year: 2020   # status is reported for this year, and projections start from it

biology:
  dynamics: logistic
  density_exponent: 2.39  # puts the largest yield at 60% of K

# With no `value` a parameter is estimated within its `bounds`. With one it is fixed, except that MCMC samples it if
# it has a `prior`: uniform, normal or lognormal (mean, sd), or beta (a, b).
parameters:
  growth_rate: {bounds: [0, 0.118]}               # the greatest yearly rate of increase
  abundance: {year: 2008, bounds: [500, 40000]}   # K is solved for; or give K: {bounds: [...]} in its place
  # Whales killed for each one landed, in the series of that name.
  catch_multiplier_sail: {value: 1.4, prior: {distribution: normal, mean: 1.4, sd: 0.1}}
  catch_position: {value: 0.5, prior: {distribution: uniform}}  # between the table's `catch` (0) and `high` (1)
  # added_cv: {bounds: [0, 0.5]}                  # survey noise that the CVs omit
  # process_sd: {bounds: [0, 0.1]}                # good and bad years
  # initial_depletion: {bounds: [0.05, 1]}        # to start in a later year, below K

# smallest_abundance: 60                          # a floor, as from haplotypes
# mortality_events: {1999-2000: {bounds: [0, 0.3]}}
log_sd: exact  # the standard deviation of a logarithm is the root of ln(1 + CV²)

# CSV, TSV, xlsx, xls or ods, relative to this file. Remove the line of any that you do not have.
files:
  catches: STOCK_NAME/catches.csv
  surveys: STOCK_NAME/surveys.csv
  cpue: STOCK_NAME/cpue.csv

cpue:
  coast: {sigma: cv}  # each point of this index is weighted by its own CV

future_catch: {levels: [0, 100, 300]}
