"""What a sample is: its random streams, its units and its stages."""
