# The IWC's single-stock trial T1-D4.
truth: rmp
msyr: 0.04
initial_depletion: 0.99
msy_component: mature
