"""The parts of experiments/benchmark.py. Each is a function that yields a `Result` for each row of its table."""
