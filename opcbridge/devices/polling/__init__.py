"""Reading it: finding a device, polling it, and learning which registers it has."""
