"""From a fractional point to 0/1 points. Each structure's `Rounder` does its own part.

Offers: `schemes.choose`, which returns the `Scheme` that prepares the draws and states their guarantee.
Start at schemes.py.
"""
