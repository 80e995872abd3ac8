"""Running a user's own Python code: knowing it again, sending it to workers, and storing what it returns."""
