"""The 50 banks of the EBA's 2021 stress test."""
