"""The store of factors on disk: entries, locks and upkeep."""
