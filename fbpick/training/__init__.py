"""Simulates shots, and trains the networks on them and on people's picks."""
