"""`avqa diagnose`: telling compression damage from transmission damage."""
