"""What to read: the reads that fetch a map's points, and how often they are wanted."""
