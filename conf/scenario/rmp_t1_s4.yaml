# The IWC's single-stock trial T1-S4.
truth: rmp
msyr: 0.04
initial_depletion: 0.6
msy_component: mature
