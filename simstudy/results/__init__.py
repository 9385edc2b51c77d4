"""The run folder, and the measures of a study with their Monte Carlo standard errors."""
