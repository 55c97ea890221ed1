"""From a fractional point to 0/1 points, and what is proven about their cost."""
