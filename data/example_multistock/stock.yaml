# Two breeding stocks that share a feeding ground. Whales are counted and caught in sub-areas, whatever their stock.
kind: multistock
title: "STOCK_NAME"
synthetic: true  # the example tables are simulated; remove this line when you put in your own

first_year: 1950  # every stock is pristine at the start of this year
last_year: 2020   # of the past catches
stocks: [west, east]
areas: [bay, bank, sound]
hypothesis: shared  # which rows of the mixing table apply; the example also has `apart`

dispersal:  # pairs of stocks between which whales move for good, by the name of the rate
  d: [west, east]
# tag_reporting: {bay: psi}  # the share of recovered tags that is reported: a number, or a parameter's name

biology:
  natural_mortality: 0.08
  last_age: 15  # includes all older whales
  age_at_maturity: 6
  msyr: 0.02
  msy_component: one_plus  # or mature

# Every parameter is estimated unless it has a value: K_<stock>, which is the pristine mature females; the factors of the
# mixing table; the rates above; and the selectivity's a50_m, a50_f, width_m and width_f.
parameters:
  d: {bounds: [0.0001, 0.2]}
  # K_west: {value: 3000}

conditioning:
  weights: {surveys: 1, tags: 1, ages: 1}

# CSV, TSV, xlsx, xls or ods, relative to this file. Only the first two are required.
files:
  catches: STOCK_NAME/catches.csv
  mixing: STOCK_NAME/mixing.csv
  surveys: STOCK_NAME/surveys.csv
  tag_releases: STOCK_NAME/tag_releases.csv
  tag_recoveries: STOCK_NAME/tag_recoveries.csv
  catch_at_age: STOCK_NAME/catch_at_age.csv

# The ways of dividing the ocean that analysis=implementation tests.
management:
  variants:
    no_hunt:
      small_areas: []
    separate:  # each sub-area has a limit from its own surveys
      small_areas:
        - {areas: [bay]}
        - {areas: [bank]}
        - {areas: [sound]}
    cascaded:  # one limit, shared out by the surveys
      small_areas:
        - {areas: [bay]}
        - {areas: [bank]}
        - {areas: [sound]}
      combination_areas:
        - [bay, bank, sound]
    pooled:  # one limit, all taken in the bay
      small_areas:
        - {areas: [bay, bank, sound], taken_in: [bay]}
