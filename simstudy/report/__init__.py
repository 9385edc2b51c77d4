"""Output for people: terminal, text tables, figures and HTML."""
