"""From replicates to measures, rankings and verdicts."""
