import tbabm
from tbabm.models.city.words import own_and_borrowed

RUPEES = {"costs.currency": "INR", "costs.per_us_dollar": 88}


def test_a_converted_price_is_still_borrowed():
    mine, borrowed = own_and_borrowed(tbabm.load("mumbai-2026", RUPEES))
    assert "prices" not in " ".join(mine) and "prices, from Indian studies" in borrowed
    given = tbabm.load(tbabm.load("mumbai-2026", RUPEES), {"costs.molecular_test": 1500})
    assert "1 of the prices" in own_and_borrowed(given)[0]
