"""Giving a damaged stream a stand-in for each lost picture, from what has arrived alone."""
