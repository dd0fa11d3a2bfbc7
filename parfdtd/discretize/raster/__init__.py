"""Which materials fill each cell, and in what fractions where a surface cuts it."""
