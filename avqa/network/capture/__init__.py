"""Reading and writing packet captures, with a module for each layer."""
