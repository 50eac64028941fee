"""MPEG transport streams (ITU-T H.222.0), with a module for each layer."""
