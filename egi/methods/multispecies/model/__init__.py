"""The hunt itself: its file, the sharing of its need among the species, and its closed loop."""
