"""What the tests share: small plants, real brokers and real processes."""
