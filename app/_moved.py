"""Where public modules and names of earlier releases are now. `app._old_imports` keeps them importable."""

MODULES = {
    "app.alerts.evidence": "app.monitoring.alert_context",
    "app.fleet.coverage": "app.fleet.store.coverage",
    "app.fleet.events": "app.fleet.status_log.events",
    "app.fleet.exploring": "app.fleet.store.exploring",
    "app.fleet.exporting": "app.fleet.store.exporting",
    "app.fleet.grid": "app.grid",
    "app.fleet.importing": "app.imports.importing",
    "app.fleet.journal": "app.fleet.store.journal",
    "app.fleet.merging": "app.monitoring.upkeep.merging",
    "app.fleet.mode_words": "app.fleet.status_log.mode_words",
    "app.fleet.modes": "app.fleet.status_log.modes",
    "app.fleet.notable_events": "app.fleet.status_log.notable_events",
    "app.fleet.production": "app.fleet.status_log.production",
    "app.fleet.report": "app.imports.report",
    "app.fleet.reverting": "app.imports.reverting",
    "app.fleet.roster": "app.imports.roster",
    "app.fleet.signals": "app.fleet.store.signals",
    "app.fleet.spool": "app.fleet.store.spool",
    "app.fleet.staging": "app.imports.staging",
    "app.fleet.status_codes": "app.fleet.status_log.status_codes",
    "app.fleet.storing": "app.imports.storing",
    "app.fleet.tile_store": "app.fleet.store.tile_store",
    "app.fleet.tiles": "app.fleet.store.tiles",
    "app.fleet.uploads": "app.imports.uploads",
    "app.fleet.watching": "app.imports.watching",
    "app.monitoring.shifts": "app.monitoring.new_normal",
    "app.monitoring.wording": "app.alerts.wording",
}

# "old module:name" -> "module:name", where the new name may be a field such as "DEFAULTS.window_rows".
NAMES = {
    "app.fleet.configuration:configure_farm": "app.monitoring.upkeep.farm_settings:configure_farm",
    "app.monitoring.shifts:accept_new_normal": "app.alerts.new_normal:accept_new_normal",
    "app.monitoring.shifts:revoke_new_normal": "app.alerts.new_normal:revoke_new_normal",
    "app.monitoring.tables:AcceptedShift": "app.alerts.tables:AcceptedDeviation",
    "app.monitoring.tables:ScoringMark": "app.alerts.tables:ScoringMark",
}
