"""The capital engine: each bank's profit, capital and RWA under a scenario, in every draw."""
