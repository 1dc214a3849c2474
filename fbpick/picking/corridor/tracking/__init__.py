"""The default corridor: follows the first arrival across each gather. Start at `track`."""
