"""Sums of money, as people write them and as they read them."""

import math
import re
import unicodedata

_MULTIPLIERS = {
    1e3: "k|thousand", 1e5: "l|lacs?|lakhs?|लाख", 1e6: "m|mn|millions?",
    1e7: "cr|crores?|करोड़|करोड", 1e9: "bn?|billions?",
}  # fmt: skip
_RUPEES, _DOLLARS = r"₹|rs\.?|inr|rupees?|रु\.?", r"(?:us ?)?\$|usd|(?:us )?dollars?"
_NUMBER = r"(?:\d{1,3}(?:[, ]\d{2,3})*[, ]\d{3}|\d+)(?:\.\d+)?(?:e\+?\d+)?|\.\d+"
_SIGN = rf"{_RUPEES}|{_DOLLARS}"
_AMOUNT = re.compile(
    rf"({_SIGN})? ?({_NUMBER}) ?({'|'.join(_MULTIPLIERS.values())})?\.? ?({_SIGN})?(?:/-)?"
)


def is_rupees(currency: str) -> bool:
    return bool(re.fullmatch(rf"(?:indian )?(?:{_RUPEES})", currency.strip().lower()))


def read_amount(given: object, currency: str | None = None) -> float:
    """Read an amount such as `250000`, `1.2M`, `50 lakh` or `5,00,00,000`.

    A currency sign is accepted only if it matches `currency`. Raises `ValueError` with the cause.
    """
    text = " ".join(unicodedata.normalize("NFKC", str(given)).lower().split())
    match = _AMOUNT.fullmatch("".join(str(unicodedata.digit(c, c)) for c in text))
    if not match or isinstance(given, bool):
        cause = "is negative" if text.startswith("-") else "is not an amount"
        raise ValueError(f"'{given}' {cause}. Write it as 250000, 1.2M, 50 lakh or 5 crore.")
    sign, unit = match[1] or match[4], match[3] or ""
    if sign and (
        currency is None
        or not (
            is_rupees(currency) if is_rupees(sign) else re.fullmatch(_DOLLARS, currency.lower())
        )
    ):
        wanted = (
            "a plain number" if currency is None else f"it in {currency}, the setting's currency"
        )
        raise ValueError(f"'{given}' is in {sign.upper()}. Give {wanted}.")
    size = next((size for size, words in _MULTIPLIERS.items() if re.fullmatch(words, unit)), 1.0)
    if not math.isfinite(amount := float(re.sub("[, ]", "", match[2])) * size) or amount > 1e15:
        raise ValueError(f"'{given}' is more than tbabm takes, which is 1e15.")
    return round(amount, 6)


def _large_unit(amount: float, currency: str) -> tuple[str, str, float]:
    """Return the currency's sign, the name of a large unit that suits the amount, and its size."""
    sign = "₹" if is_rupees(currency) else currency
    if sign[-1:].isalpha():
        sign += " "
    units = {1e7: " crore", 1e5: " lakh"} if sign == "₹" else {1e9: " billion", 1e6: " million"}
    size = next((size for size in units if amount >= size), 1.0)
    return sign, units.get(size, ""), size


def unit_for(amount: float, currency: str) -> tuple[str, float]:
    """Return the name and size of a unit, such as lakh, for a table of amounts like this one."""
    sign, word, size = _large_unit(amount, currency)
    if size == 1 and amount >= 1e3:
        word, size = " thousand", 1e3
    return f"{sign.strip()}{word}", size


def money(amount: float, currency: str, digits: int = 3) -> str:
    """Format an amount to so many significant figures. Rupees are shown in lakh and crore."""
    if not math.isfinite(amount):
        return "n/a" if math.isnan(amount) else "∞"
    sign, word, size = _large_unit(rounded := float(f"{abs(amount):.{digits}g}"), currency)
    figure = f"{rounded / size:,.{digits}g}" if rounded / size < 1000 else f"{rounded / size:,.0f}"
    return f"{'−' if amount < 0 < rounded else ''}{sign}{figure}{word}"
