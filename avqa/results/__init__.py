"""What commands give back, and its forms as JSON, as CSV and as a folder."""
