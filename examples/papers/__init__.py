"""The papers' methods, step by step, on synthetic banks."""
