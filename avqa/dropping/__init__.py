"""What a router should drop: the features of packets, models of their worth, and policies."""
