# Twice as many whales were killed as are on record, and as many mature ones are left as in rmp_t1_r1.
defaults: [rmp_t1_r1, _self_]
past_catch_reported: 0.5
