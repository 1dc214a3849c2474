"""Follows a person's few picks: learns their habit, and ties their neighbours to them."""
