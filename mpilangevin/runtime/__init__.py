"""What surrounds a run: signals, the clock, recovery, and estimates of cost and memory."""
