"""Running a user's own Python code, for simulations and for rules alike.

`capture` turns a function and its arguments into a `Package`. A `Session` gives each replicate its own copy of that,
with its own random numbers, and traces the files that it reads. A `Record` keeps those in the store.
"""
