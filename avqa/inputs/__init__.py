"""Turning a path into a video, a coded stream, a loss trace or a comparable pair."""
