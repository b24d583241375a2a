"""What every interface shares: names for options, and the one path to a result."""
