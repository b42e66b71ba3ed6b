"""Every model, kind of intervention and job. Each is imported only when it is asked for."""

from collections.abc import Mapping
from pkgutil import resolve_name
from typing import Any

#: The class of settings for each value of `model`. The first is the default.
MODELS = {
    "pathway": "models.city.setting:CitySetting",
    "microsim": "models.microsim.setting:MicrosimSetting",
    "retreatment": "models.retreatment.setting:RetreatmentSetting",
    "hiv-xdr": "models.hiv_xdr.setting:HivXdrSetting",
    "flows": "models.declared.setting:DeclaredSetting",
}
KINDS = {
    "engagement": "models.city.interventions.engagement:Engagement",
    "demand": "models.city.interventions.demand:Demand",
    "screening": "models.city.interventions.screening:Screening",
    "contact_tracing": "models.city.interventions.tracing:ContactTracing",
    "change": "inputs.scenarios.intervention:Change",
}
_COMMANDS = ("run", "pathways", "fit", "validate", "calibrate", "sensitivity", "districts", "plan")
JOBS = {command: f"jobs.{command}.job:{command}" for command in _COMMANDS}
#: What the layers below the jobs, and the jobs that it uses, need of a city's workbook.
WORKBOOK = {
    "lay": "jobs.workbook.setting:lay",
    "template": "jobs.workbook.template:write_template",
    "keep": "jobs.workbook.calibration:keep",
}


def find(table: Mapping[str, str], name: str) -> Any:
    return resolve_name(f"tbabm.{table[name]}")


def part_of(command: str, module: str) -> Any:
    """A module in a job's folder, such as its `page`."""
    return resolve_name(f"tbabm.jobs.{command}.{module}:")
