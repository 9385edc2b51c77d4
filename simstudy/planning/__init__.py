"""What gives one answer and simulates nothing: the calculators, and one real sample."""
