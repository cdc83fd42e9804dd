"""Figures of parent regions broken down to their districts (spatial Chow-Lin)."""
