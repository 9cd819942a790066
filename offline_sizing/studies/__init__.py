"""The kinds of study. Each is imported only when a file asks for it."""

KINDS = {
    "loader": "offline_sizing.studies.loader",
    "grid": "offline_sizing.studies.grid",
    "tram": "offline_sizing.studies.tram",
    "fuel-cell": "offline_sizing.studies.fuel_cell",
    "rig": "offline_sizing.studies.rig",
    "radio-rig": "offline_sizing.studies.rig",
}
