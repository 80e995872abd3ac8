# The IWC's single-stock trial T1-S1.
truth: rmp
msyr: 0.01
initial_depletion: 0.6
msy_component: mature
