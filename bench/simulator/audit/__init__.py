"""An audit of the market from its log, its files and its answers. It imports none of its code."""
