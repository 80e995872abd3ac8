# The IWC's single-stock trial T1-R1.
truth: rmp
msyr: 0.01
initial_depletion: 0.3
msy_component: mature
