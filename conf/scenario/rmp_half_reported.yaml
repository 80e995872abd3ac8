# Only half the past catch is on record.
defaults: [rmp_t1_r1, _self_]
past_catch_reported: 0.5
