"""The 51 banks of the EBA's 2016 stress test."""
