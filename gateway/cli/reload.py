from gateway.cli.common import AsJson, print_json, reporting_errors
from gateway.cli.remote import DEFAULT_ADDRESS, Address, CaFile, TokenFile, client_for, token_from


def reload(
    gateway: Address = DEFAULT_ADDRESS,
    token_file: TokenFile = None,
    ca_file: CaFile = None,
    as_json: AsJson = False,
) -> None:
    """Have a running gateway read its configuration again, and say what came of it."""
    with reporting_errors(as_json):
        answer = client_for(gateway, ca_file, token_from(token_file)).reload()
    if as_json:
        print_json(answer)
        return
    for warning in answer["warnings"]:
        print(f"warning: {warning}")
    print(f"Reloaded. Changed: {', '.join(answer['changed']) or 'nothing'}")
