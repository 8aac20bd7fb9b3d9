"""Series and their readings: declaring, storing, reading back, and judging their health."""
