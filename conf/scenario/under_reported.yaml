# Twice as many whales are killed as are reported.
defaults: [posterior, _self_]
catch_reported: 0.5
