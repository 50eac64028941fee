"""Delivery in time: pacer, repair, link and deadline on a virtual clock. Start at session.py."""
