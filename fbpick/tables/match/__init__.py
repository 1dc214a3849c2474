"""The one rule by which a table's rows name traces. Start at `rule.py`."""
