"""Which pictures each picture of a stream is predicted from."""
