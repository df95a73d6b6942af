"""The schemes in x and t, which run alike at every node."""
