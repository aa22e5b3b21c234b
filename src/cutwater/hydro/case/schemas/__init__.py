"""The JSON files of a case, key by key. The manual's tables are made from these descriptions."""
