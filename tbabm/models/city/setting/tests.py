"""The tests that screening and contact tracing can use."""

from tbabm.inputs.section import Section
from tbabm.inputs.units import Money, Share


class Test(Section):
    sensitivity: Share
    sensitivity_without_symptoms: Share
    specificity: Share
    #: The share of drug-resistant TB that it shows to be so.
    finds_resistance: Share = 0
    price: Money
