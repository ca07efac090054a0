"""An operational agricultural drought monitor for China.

The public Python interface is `drought_ops.science`. Every name that starts with an underscore
is private and may change.
"""
