"""Each US bank's own model, on the FDIC's filings."""
