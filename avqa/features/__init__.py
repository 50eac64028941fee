"""A folder for each feature: its method, its command's logic, its result and its page."""
