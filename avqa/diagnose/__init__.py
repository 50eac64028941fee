"""Telling compression damage from transmission damage by the pictures alone (arrays only)."""
