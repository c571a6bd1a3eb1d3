"""The plants: circuits, their discretisation, and their sensors. Scenarios set them up."""

__all__: list[str] = []
