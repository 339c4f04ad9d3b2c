"""B, approximately: an index policy for independent arms, or the best of a few for others."""
