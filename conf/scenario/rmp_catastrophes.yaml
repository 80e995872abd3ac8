# Each year has a 2% chance that half the whales die. Natural mortality is lower, so an unhunted stock holds its level.
defaults: [rmp_t1_d1, _self_]
catastrophe_chance: 0.02
mortality_change: -0.017
