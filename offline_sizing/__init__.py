"""The layer for offline sizing. It holds no studies yet."""
