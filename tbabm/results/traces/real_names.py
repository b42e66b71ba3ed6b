"""What is said wherever a real provider's name stands beside simulated events."""

NOT_A_RECORD = (
    "The providers' names are real, but these events are simulated from averages, and say nothing "
    "of any named provider."
)


def note_if(named: bool) -> dict[str, str]:
    """The `note` to add to a table or a dictionary, if it names real providers."""
    return {"note": NOT_A_RECORD} if named else {}
