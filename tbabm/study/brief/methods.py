"""The one section of a report that uses a modeller's terms, and explains each."""

from tbabm.results.report.blocks import Section, Table

_TERMS = [
    ["Agents", "Simulated people, followed one by one. Chance makes each run of them differ."],
    [
        "ODE",
        "Ordinary differential equations, called the equations above. They follow the same "
        "epidemic as averages, with no chance and with everyone mixing evenly.",
    ],
    [
        "Posterior",
        "What a calibration finds: the values of the parameters that fit the known figures, and "
        "how likely each is.",
    ],
    ["Draws", "Parameter sets, taken at random from the posterior. Each gives one result."],
    ["Replicate", "One run of the baseline and of each scenario, which share their luck and draw."],
    [
        "Mean and 95% range",
        "A figure is the mean of the replicates, and its range holds 95% of them. A percent or a "
        "cost per gain is a ratio of means. Mean spending is at the stated prices, and its range "
        "allows for other prices. summary.csv also has the medians.",
    ],
    [
        "Undiscounted",
        "Counted in full, in whichever year it falls, as spending is. Costs and DALYs are "
        "discounted, so later years count for less.",
    ],
    ["DALY", "A disability-adjusted life year: one year of healthy life lost."],
]

METHODS = Section("Methods", [Table(["Term", "Meaning"], _TERMS, words=2)], folded=True)
