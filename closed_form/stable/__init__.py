"""The same optimum by a route that keeps its digits, and its extensions beyond the paper."""
