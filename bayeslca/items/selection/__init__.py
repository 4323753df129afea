"""Which items tell the classes apart."""
