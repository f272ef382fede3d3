"""Everything that crosses a boundary: configuration, input, messages and stored state.

The formats are public. The Python names in this package are internal.
"""
