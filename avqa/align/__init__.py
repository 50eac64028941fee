"""Which source frame each decoded picture shows, and the repair of the frame count."""
