"""The polygenic term, and principal components."""
