# North Atlantic fin whales, as in trial NF-B1-1 of the IWC's Implementation Review of 2016.
# The tables are not part of egi. docs/multi-stock.md says where they come from; name their folder with stock.folder=.
kind: multistock
title: North Atlantic fin whales
first_year: 1864
last_year: 2014
stocks: [W, C1, C2, C3, E, S]
areas: [EC, WG, EG, WI, EIF, "N", SP]
hypothesis: 1  # 1, 2, 3, 5 or 6
absent_stocks:
  "6": [E]
dispersal:
  d12: [C1, C2]
  d23: [C2, C3]
tag_reporting:
  EC: psi
  WG: psi

files:
  catches: catches.csv
  mixing: mixing.csv
  surveys: surveys.csv
  tag_releases: tag_releases.csv
  tag_recoveries: tag_recoveries.csv
  catch_at_age: catch_at_age.csv

biology:
  natural_mortality: 0.08
  last_age: 25
  age_at_maturity: 6
  msyr: 0.01  # the 4% trials have 0.04, with msy_component: mature and a weight of 0.001 on the ages
  msyl: 0.6
  msy_component: one_plus

bounds:
  K: [300, 200000]
  dispersal: [0.000001, 0.4]

conditioning:
  # As the IWC's program reads them. Its trial files seem to say 1 for the tags, which its fixed format takes as 0.001.
  weights:
    surveys: 1
    tags: 0.001
    ages: 0.1
  count_empty_age_cells: true
  least_pseudo_estimate: 50

management:
  horizon: 100
  block: 6
  fixed_catches:
    WG: 19
  adjustments: false  # the trials have no phase-out, and no rule on the sex ratio
  incomplete_totals: use  # EIF has no estimate in 2007, and the IWC's program takes EG + WI for all three
  surveys:
    areas: [EG, WI, EIF]
    first_year: 2015
    interval: 6
    lag: 2
  equivalent_stock:
    recruitment: {a50: 3.82, width: 0.79}
  variants:  # the IWC's V4, which is V1 with other surveys, is left out
    V0:
      small_areas: []
    V1:
      small_areas:
        - {areas: [WI]}
    V2:
      small_areas:
        - {areas: [EG, WI], taken_in: [WI]}
    V3:
      small_areas:
        - {areas: [EG, WI, EIF], taken_in: [WI]}
    V5:
      small_areas:
        - {areas: [EG], taken_in: []}
        - {areas: [WI]}
      combination_areas:
        - [EG, WI]
    V6:
      small_areas:
        - {areas: [EG], taken_in: []}
        - {areas: [WI]}
        - {areas: [EIF], taken_in: []}
      combination_areas:
        - [EG, WI, EIF]
    V7:
      small_areas:
        - {areas: [EG, WI], taken_in: [WI]}
        - {areas: [EIF]}
      combination_areas:
        - [EG, WI, EIF]
