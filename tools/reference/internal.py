"""The members of public classes that are only for the bench's own modules."""

_OF_TABLES = "unit_hint gives"
_MEMBERS = {
    "CheckResult": "averaging",
    "Design": "region",
    "Device": "unit_of check_set_points write_again stop_for_safety",
    "Filter": f"{_OF_TABLES} left_out",
    "Finding": "fault",
    "Inverter": "periods_per_sample",
    "Protection": _OF_TABLES,
    "Ratings": "bases",
    "Realtime": "has_budget",
    "Recording": "refuse_unread",
    "Result": "spoiled",
    "Scenario": """
        periods_per_sample units network_events layout distorted named_signals phasor_columns
        highest_order in_per_unit ratings_of unit_number window with_later_events compiled
        unit_names grid_bus has_site voltages voltage_at ratings_at network_ratings plant_step
    """,
    "Settings": f"{_OF_TABLES} samples follow",
    "Trace": "envelope",
    "Validation": "gate",
    "Waiver": "effect",
}


def is_internal(kind: str, member: str) -> bool:
    return member.startswith(("_", "model_")) or member in _MEMBERS.get(kind, "").split()
