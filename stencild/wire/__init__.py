"""Messages and arrays as they travel, shared by the daemon and the client."""
