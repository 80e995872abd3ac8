# One core, in this process, for debugging.
mode: serial
unit: null  # a failed unit to rerun alone, as its error message names it
