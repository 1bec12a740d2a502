"""Weeks of a whole market from a seed, with outages, and an independent audit after each step."""
