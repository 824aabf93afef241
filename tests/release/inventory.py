"""An inventory of what programs can rely on, and the rule for comparing two.

It is {owner: {item: facts}}. An owner is a function, class, command, table, answer or metric. Its
items are parameters, members, flags, keys, fields or labels.
"""

import json

REQUIRED = "required"


def breaks(released, today):
    """What a program written against `released` would miss, or would now have to give."""
    found = []
    for owner, items in released.items():
        if owner not in today:
            found.append(f"{owner} is gone")
            continue
        for item, facts in items.items():
            if item not in today[owner]:
                found.append(f"{owner}: {item} is gone")
            elif lost := set(facts) - {REQUIRED, *today[owner][item]}:
                found.append(f"{owner}: {item} had {sorted(lost)}, and has {today[owner][item]}")
        found += [
            f"{owner}: {item} is now required"
            for item, facts in today[owner].items()
            if REQUIRED in facts and REQUIRED not in items.get(item, ())
        ]
    return found


def as_text(inventory):
    """JSON with a line for each owner."""
    lines = (f"{json.dumps(owner)}: {json.dumps(items)}" for owner, items in inventory.items())
    return "{\n" + ",\n".join(lines) + "\n}\n"
