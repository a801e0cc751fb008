"""Sizes beyond which input is refused at once instead of exhausting the machine."""

from bayessearch.errors import InputError

FILE_BYTES = 500_000_000
ROWS = 5_000_000
MARKETS = 20_000
FIRMS = 500
CHAINED_SELLERS = 6_000


def check_markets(count: int) -> None:
    if count > MARKETS:
        raise InputError(
            f"{count:,} markets exceed the limit of {MARKETS:,}. Check the market column, or split "
            "the data."
        )
