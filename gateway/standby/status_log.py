"""Puts each change of a gateway's standby status on record, once."""

import logging

from gateway.ipc.snapshot import StandbyStatus

log = logging.getLogger(__name__)


def log_changes(old: StandbyStatus, new: StandbyStatus) -> None:
    group, about = new.group, {"subject": f"group {new.group}"}
    if new.problem and not old.problem:
        log.warning("group %s cannot use etcd: %s", group, new.problem, extra=about)
    elif old.problem and not new.problem:
        log.info("group %s can use etcd again", group, extra=about)

    role = about | {"field": "role", "old": old.role, "new": new.role}
    if new.active and not old.active:
        log.info("this gateway, %s, is active in group %s", new.name, group, extra=role)
    elif old.active and not new.active:
        lost = "this gateway, %s, no longer holds the lease of group %s, and has stopped writing"
        log.warning(lost, new.name, group, extra=role)

    for name in sorted({*new.peers} - {*old.peers}):
        log.info("gateway %s is in group %s too", name, group)
    for name in sorted({*old.peers} - {*new.peers}) if new.holder or not new.problem else ():
        log.warning("gateway %s has left group %s", name, group)
    if new.holder not in (old.holder, None, new.name):
        log.info("this gateway, %s, is on standby; %s is active", new.name, new.holder, extra=about)
    for name in sorted({*new.differing} - {*old.differing}):
        log.error(
            "gateway %s has other devices, tags or loops in its file than this one, so a takeover "
            "would change how the plant is controlled; make the files alike, and reload",
            name,
        )
    for name in sorted({*old.differing} - {*new.differing} & {*new.peers}):
        log.info("the file of gateway %s agrees with this one's again", name)
