"""From the caller's matrix to an operator that is tall, scaled and spread by work."""
