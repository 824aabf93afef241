import json


def schema() -> None:
    """Print a JSON Schema of the configuration file, for an editor."""
    from gateway.config.schema import json_schema

    print(json.dumps(json_schema(), indent=1))
