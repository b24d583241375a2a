"""The trust-region loop, Algorithm 1 of the paper, with its start and its ratio test."""
