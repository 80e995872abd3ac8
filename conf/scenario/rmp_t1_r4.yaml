# The IWC's single-stock trial T1-R4.
truth: rmp
msyr: 0.04
initial_depletion: 0.3
msy_component: mature
