"""The stages put together: settings, runs, stage commands and their results."""
