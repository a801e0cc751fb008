"""Sizes beyond which input is refused at once instead of exhausting the machine."""

FILE_BYTES = 500_000_000
ROWS = 5_000_000
MARKETS = 20_000
FIRMS = 500
