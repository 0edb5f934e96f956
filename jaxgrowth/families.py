"""The bundled families of models. Each is a package with a `family.py` and a `commands` room."""

FAMILIES = (
    "growth",
    "life_history",
    "tags",
    "ageing",
    "weight",
    "assessment",
)
