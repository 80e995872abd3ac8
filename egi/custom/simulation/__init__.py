"""`egi.simulate`: a user's own function, run once for each replicate and each cell of a grid."""
