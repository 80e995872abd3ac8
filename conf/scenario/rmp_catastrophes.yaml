# Each year has a 2% chance that half the whales die.
defaults: [rmp_t1_d1, _self_]
catastrophe_chance: 0.02
