"""The Python functions that avqa offers. Their keywords are the command line's flags.

Each imports what it needs when called, as the compiled kernels are slow to load.
"""
