"""The library under Lightning: hooks, logging and callbacks, with no formula and no schedule."""
