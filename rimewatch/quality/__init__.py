"""Great Expectations suites and row flags."""
