"""NAL units, headers and coded pictures. Bytes only: nothing here uses PyAV."""
