"""The ground that every layer stands on: frames, checked arguments, errors and limits."""
