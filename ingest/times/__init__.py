"""A time column, however it is written, as exact ticks."""
