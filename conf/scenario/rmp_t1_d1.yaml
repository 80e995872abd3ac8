# The IWC's single-stock trial T1-D1.
truth: rmp
msyr: 0.01
initial_depletion: 0.99
msy_component: mature
