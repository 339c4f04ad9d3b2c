"""All that imports torch: SB3's algorithms, and the parts that we put into them."""
