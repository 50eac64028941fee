"""What the loss of each packet would cost, and what a router should drop."""
