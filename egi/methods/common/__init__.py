"""Where methods meet: the account of whales killed, and what a population offers to the closed loop."""
