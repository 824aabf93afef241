"""The group's settings in etcd: a key for each loop, emptied and never deleted."""

import json
from collections import defaultdict

from gateway.standby.etcd import Etcd, EtcdError, Record, held, put, unchanged
from gateway.standby.group import FORMAT, Keys, Stamp
from gateway.storage.settings import Setting, Settings
from gateway.system.pacing import Pace

_LOOPS_AT_A_TIME = 100  # etcd takes 128 operations in a transaction
_NOTHING = "{}"


class SharedSettings:
    """A copy of what etcd holds. It is changed only by reading, and by one caller at a time."""

    def __init__(self, etcd: Etcd, keys: Keys) -> None:
        self.revised = Record()
        """As it was before the copy was last read."""
        self._etcd, self._keys = etcd, keys
        self._texts: dict[str, str] = {}

    async def fetch(self, revised: Record) -> None:
        """Read what is new. Raises EtcdError."""
        if revised == self.revised:
            return
        if revised.modified and (found := Stamp.read(revised).format) != FORMAT:
            raise EtcdError(
                f"the group's settings have format {found or 'unknown'}, and this Loopwright "
                f"reads format {FORMAT}; upgrade it, or change standby.group"
            )
        if revised.modified < self.revised.modified:  # emptied, or restored from a backup
            self.revised, self._texts = Record(), {}
        prefix, after, more = self._keys.settings, "", bool(revised.modified)
        while more:
            records, more, _ = await self._etcd.read(
                prefix, after=after, newer=self.revised.modified, most=_LOOPS_AT_A_TIME
            )
            for after, record in records.items():
                self._texts[after.removeprefix(prefix)] = record.value.decode(errors="replace")
        self.revised = revised

    async def changes_for(self, settings: Settings) -> dict[str, Settings]:
        """The group's settings of each loop for which these differ. Raises EtcdError."""
        changes, pace = {}, Pace()
        for loop in self._differences(await _texts_of(settings)) if self.revised.modified else ():
            await pace.yield_if_due()
            try:
                fields = json.loads(self._texts.get(loop, _NOTHING))
                changes[loop] = {(loop, field): Setting(**each) for field, each in fields.items()}
            except (ValueError, TypeError, AttributeError, RecursionError):
                raise EtcdError(f"{self._keys.settings}{loop} is damaged") from None
        return changes

    async def store(self, settings: Settings, lease: int) -> bool:
        """Return once etcd is seen to hold these, or false if `lease` is not the active one's.

        Raises EtcdError.
        """
        keys, wanted = self._keys, await _texts_of(settings)
        while True:
            records = (await self._etcd.read(keys.group)).records
            await self.fetch(records.get(keys.revised, Record()))
            texts = [*self._differences(wanted).items()][:_LOOPS_AT_A_TIME]
            if self.revised.modified and not texts:
                return True
            if not lease or records.get(keys.active, Record()).lease != lease:
                return False
            await self._etcd.change(
                # The second keeps a request that was held up from undoing a later one.
                [held(keys.active, lease), unchanged(keys.revised, self.revised.modified)],
                [put(keys.revised, str(Stamp(format=FORMAT)))]
                + [put(keys.settings + loop, text) for loop, text in texts],
            )

    def _differences(self, wanted: dict[str, str]) -> dict[str, str]:
        """The wanted text of each loop for which etcd has another."""
        emptied = dict.fromkeys(self._texts.keys() - wanted.keys(), _NOTHING)
        return dict((wanted | emptied).items() - self._texts.items())


async def _texts_of(settings: Settings) -> dict[str, str]:
    loops: defaultdict[str, dict[str, object]] = defaultdict(dict)
    texts, pace = {}, Pace()
    for (loop, field), setting in settings.items():
        loops[loop][field] = setting._asdict()
        await pace.yield_if_due()
    for loop, fields in loops.items():
        texts[loop] = json.dumps(fields, sort_keys=True)
        await pace.yield_if_due()
    return texts
