# Each year has a 2% chance that half the whales die.
defaults: [posterior, _self_]
catastrophe_chance: 0.02
