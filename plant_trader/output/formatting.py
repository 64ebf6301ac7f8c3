"""Numbers as every command writes them."""


def euros(amount_eur: float) -> str:
    return f"{round(amount_eur, 2) + 0.0:,.2f}"
