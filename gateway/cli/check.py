from gateway.cli.common import AsJson, ConfigFile, print_json, reporting_errors
from gateway.notation import format_duration


def check(config: ConfigFile, as_json: AsJson = False) -> None:
    """Validate a configuration, without touching any device."""
    from gateway.cli.tables import console, table
    from gateway.config import load_config
    from gateway.scan.plan import plan_scans

    with reporting_errors(as_json):
        loaded = load_config(config)
    scan_of = {row.name: plan.name for plan in plan_scans(loaded) for row in plan.bank.wiring.rows}
    mixed_by = {loop: each.name for each in loaded.decouplers for loop in each.loops}
    loops = [
        {
            "name": loop.name,
            "mode": loop.mode.value,
            "period": format_duration(loop.period),
            "pv": str(loop.pv),
            "out": loop.out.to or mixed_by[loop.name],
            "scan": scan_of[loop.name],
        }
        for loop in loaded.loops
    ]
    if as_json:
        print_json({"ok": True, "errors": [], "warnings": loaded.warnings, "loops": loops})
        return
    console().print(table(list(loops[0]), (list(loop.values()) for loop in loops)))
    print()
    for warning in loaded.warnings:
        print(f"warning: {config}: {warning}")
    print(f"{config} is valid.")
