"""The tests that screening and contact tracing can use."""

from tbabm.inputs.section import Section
from tbabm.inputs.units import Factor, Money, Share


class Test(Section):
    #: The share of people with TB and symptoms who test positive.
    sensitivity: Share
    #: The share of people with TB and no symptoms who test positive.
    sensitivity_without_symptoms: Share
    #: The share of people without TB who test negative.
    specificity: Share
    #: The share of drug-resistant TB that it shows to be resistant.
    finds_resistance: Share = 0
    #: Multiplies 1 − specificity where it is not the first test. An abnormal X-ray picks out people
    #: with past TB, whom a molecular test more often finds positive in error.
    false_positive_ratio: Factor = 1
    #: The price of one test.
    price: Money
