"""Running a user's own Python code, for simulations and for rules alike.

`capture` turns a function and its arguments into a `Package`. A `Session` gives each replicate its own copy of that,
with its own random numbers, and traces the files that it reads. A `Record` keeps those in the store.
`Luggage` takes them to a node that lacks them.

A rehearsal is a replicate that is run in the driver and not stored. It shows the shape of a result and the files that
are read, and whether a stored replicate still holds.
"""
