# A hunt of several species, whose need is in tonnes. Every figure here is invented, the tonnes per strike too.
kind: multispecies
title: "example_hunt"
synthetic: true  # remove this line, here and in the species' files, when you put in your own data

need: 670          # tonnes a year. The usual strikes below make only 614.
flexibility: true  # whether a shortfall goes to species with room under their own limits
order: [humpback, fin, minke, bowhead]  # who makes it up first; a species that is left out never does

species:
  minke:
    stock: example_hunt_minke  # an ordinary stock file; all must end in the same year
    procedure: interim_sla     # the rule that sets its safe limit
    tonnes_per_strike: 2       # of edible products, allowing for whales that are struck and lost
    usual_strikes: 164         # a year, at today's need
    carry_over: {years: 3, most_share: 0.5, unused: [20, 10]}  # unused: of the last years on record, oldest first
    share_taken: {mean: 0.9, sd: 0.08}  # of the strikes that it is allotted; without this line, all
    # posterior: ../../outputs/FOLDER   # a finished analysis=mcmc, in place of sampling again
    # survey_interval: 10               # and survey_cv, managed, areas and female_share, as for a single stock
  fin:
    stock: example_hunt_fin
    procedure: interim_sla
    tonnes_per_strike: 10
    usual_strikes: 19
    share_taken: {mean: 0.8, sd: 0.15}
  humpback:
    stock: example_hunt_humpback
    procedure: interim_sla
    tonnes_per_strike: 8
    usual_strikes: 10
    carry_over: {years: 1, most: 2}
    share_taken: {mean: 0.9, sd: 0.1}
  bowhead:
    stock: example_hunt_bowhead
    procedure: pbr
    tonnes_per_strike: 8
    usual_strikes: 2
    carry_over: {years: 1, most: 2}
