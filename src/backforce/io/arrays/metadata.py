"""What a file's other variables say of an array: its names, units, rate, start and missing marks.

They may be its attributes ("a/units"), bear its name ("a_unit", "units/a", "a_Header/Unit"), or
lie in a group around it. The nearest speaks.
"""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cache

from backforce.io.arrays.stored import StoredArray, Variables
from backforce.io.statements import Statement, is_key
from backforce.io.titles import is_time_word, words_of
from backforce.io.units import find_unit, seconds_in

UNIT_NAMES = (
    *("units", "unit", "channelunits", "unitstring", "yunit", "yunits", "eu", "engunits"),
    *("engineeringunits", "variableunits", "columnunits", "physicalunit", "unitnames"),
)
TITLE_NAMES = (
    *("columns", "channels", "names", "labels", "channelnames", "columnnames", "items"),
    *("colheaders", "variablenames", "titles"),
)
LABEL_NAMES = ("signalname", "channelname", "name", "label", "title", "longname")
_MOST_ENTRIES = 4096
_SINGULARS = (("values$", ""), ("ies$", "y"), ("(?<=ss)es$|s$", ""))
_HEADERS = ("header", "info", "meta", "metadata", "properties", "attrs")


def _plain(name: str) -> str:
    return re.sub(r"[ _]", "", name).casefold()


def _folder(key: str) -> str:
    return key.rpartition("/")[0]


def holds_samples(key: str, item: StoredArray) -> bool:
    """Whether it may be a channel, and is not a list such as the rate of each channel."""
    if item.size < 2 or item.is_text or item.is_attribute or hasattr(item.data, "tocsr"):
        return False
    leaf = key.rpartition("/")[2]
    return item.size > 64 or not is_key(leaf.removesuffix("s") if len(leaf) > 3 else leaf)


def _around(key: str) -> Iterator[str]:
    while key:
        yield (key := _folder(key))


class Metadata:
    def __init__(self, variables: Variables) -> None:
        self._variables = variables
        self._members: dict[str, dict[str, str]] = defaultdict(dict)  # By group and plain name.
        self._arrays: dict[str, set[str]] = defaultdict(set)  # By group, without its times.
        self._own, self._settings = cache(self._find_own), cache(self._find_settings)
        samples = {key for key, item in variables.items() if holds_samples(key, item)}
        groups: set[str] = set()
        for key, item in variables.items():
            folder, _, leaf = key.rpartition("/")
            if key not in samples and 0 < item.size <= _MOST_ENTRIES and item.is_plain:
                self._members[folder][_plain(leaf)] = key
                groups.update(_around(key))
            elif key in samples and not any(map(is_time_word, words_of(leaf))):
                self._arrays[folder].add(key)
        self._groups = {_plain(group): group for group in groups}
        taken = {group for key in samples for group in (*_around(key), *self._own_groups(key))}
        self._free: dict[str, list[str]] = defaultdict(list)  # Subgroups that hold only settings.
        for group in sorted(groups - taken - {""}):
            self._free[_folder(group)].append(group)

    def _own_groups(self, key: str) -> list[str]:
        """Its attributes, and a structure such as "Channel_2_Header" for "Channel_2_Data"."""
        stems = (_plain(key), re.sub("(data|values?)$", "", _plain(key)))
        names = [stem + ending for stem in stems for ending in _HEADERS if stem.rpartition("/")[2]]
        return [key, *(self._groups[name] for name in names if name in self._groups)]

    def _find_own(self, key: str) -> dict[str, str]:
        """By plain name, the variables that speak of this array alone."""
        folder, leaf = _folder(key), _plain(key.rpartition("/")[2])
        found: dict[str, str] = {}
        for group in self._own_groups(key):
            found = self._members[group] | found
        stems = dict.fromkeys(filter(None, (leaf, *(re.sub(*pair, leaf) for pair in _SINGULARS))))
        for stem in stems:
            for name, other in self._members[folder].items():
                for rest in (name.removeprefix(stem), name.removesuffix(stem)):
                    if rest != name:
                        found.setdefault(rest, other)
        for group in self._free[folder]:
            if group != key and (other_key := self._members[group].get(leaf)):
                found.setdefault(_plain(group.rpartition("/")[2]), other_key)
        return found

    def _find_settings(self, group: str) -> list[dict[str, str]]:
        inner = (members for each in self._free[group] for members in self._settings(each))
        return [members for members in (self._members[group], *inner) if members]

    def _shared(self, key: str) -> Iterator[dict[str, str]]:
        """The groups around it, each with those of its subgroups that hold only settings."""
        return (members for group in _around(key) for members in self._settings(group))

    def _entries(self, key: str | None, count: int) -> list[str]:
        entries = [] if key is None else self._variables[key].words()
        if len(entries) == 1 and count > 1 and len(split := re.split("[,;]", entries[0])) == count:
            return [entry.strip() for entry in split]
        return entries

    def titles(self, key: str, count: int) -> Sequence[str]:
        """A name for each column of a matrix, or none."""
        groups = (self._own(key), *self._shared(key))
        keys = (group[name] for group in groups for name in TITLE_NAMES if name in group)
        lists = (self._entries(k, count) for k in keys if self._variables[k].is_text)
        return next((t for t in (self._variables[key].titles, *lists) if len(t) == count), ())

    def labels(self, key: str) -> list[str]:
        """Other names of a vector."""
        groups = [self._own(key)]
        if self._arrays[_folder(key)] == {key} and _folder(key):
            record = f"{_folder(_folder(key))}/function_record"  # Simcenter Testlab's.
            places = (_folder(key), f"{record}/primary_channel", record)
            groups += [self._members[place] for place in places]
        keys = [group[name] for group in groups for name in LABEL_NAMES if name in group]
        texts = [self._variables[k] for k in keys if self._variables[k].is_text]
        return [text.words()[0] for text in texts if text.size == 1 and text.words()[0]]

    def number(self, key: str, name: str) -> float | None:
        """An attribute such as "scalefactor"."""
        item = self._variables.get(self._own(key).get(name, ""))
        return float(item.data[...].flat[0]) if item and item.data.dtype.kind in "fiu" else None

    def _testlab_unit(self, group: str) -> str | None:
        """Simcenter Testlab stores SI values beside the unit, and the factor, of its display."""
        if not (label := self._entries(self._members[f"{group}/quantity"].get("label"), 1)):
            return None
        factor = self._members[f"{group}/quantity/unit_transformation"].get("factor")
        unit, shown = find_unit(label[0]), float(self._entries(factor, 1)[0]) if factor else 1.0
        if unit is None or not unit.is_mechanical or shown == 1:
            return label[0]
        return unit.si if abs(unit.factor * shown - 1) < 1e-3 else f"{shown:.12g} {label[0]}"

    def _unit_key(self, group: dict[str, str]) -> str | None:
        keys = (group[name] for name in UNIT_NAMES if name in group)
        return next((key for key in keys if self._variables[key].is_text), None)

    def own_units(self, key: str, count: int) -> list[str]:
        return self._entries(self._unit_key(self._own(key)), count)

    def own_unit(self, key: str) -> str:
        return ", ".join(dict.fromkeys(self.own_units(key, 1)))

    def shared_unit(self, key: str) -> str:
        """What the groups around it state, such as "kN, mm"."""
        found = next(filter(None, map(self._unit_key, self._shared(key))), None)
        return ", ".join(dict.fromkeys(filter(None, self._entries(found, 1))))

    def units(self, key: str, count: int) -> Sequence[str]:
        """A unit for each column or, where the file does not say which, a list to choose from."""
        own = self.own_units(key, count)
        if not own and (testlab := self._testlab_unit(_folder(key))):
            own = [testlab]
        if own:
            return own if len(own) == count else [", ".join(dict.fromkeys(own))] * count
        arrays, leaf = self._arrays[_folder(key)], key.rpartition("/")[2]
        for group in self._shared(key):
            if (found := self._unit_key(group)) is None:
                continue
            units = self._entries(found, count)
            names = self._entries(next((group[n] for n in TITLE_NAMES if n in group), None), 1)
            if count == 1 and leaf in names and len(names) == len(units):
                return [units[names.index(leaf)]]
            if key not in arrays:  # A time vector does not share the unit of its readings.
                return [next((unit for unit in units if seconds_in(unit)), "")] * count
            if len(units) == count and (count > 1 or len(arrays) == 1):
                return units
            text = ", ".join(dict.fromkeys(filter(None, units)))
            is_list = len(units) > 1 or "," in text
            # One unit beside several vectors may be that of only some of them.
            return [text if is_list or len(arrays) == 1 else f"{text} or another unit"] * count
        return [""] * count

    def axis_unit(self, key: str) -> str:
        """Of the axis along which Simcenter Testlab stores a function."""
        return self._testlab_unit(f"{_folder(_folder(key))}/x_values") or ""

    def statements(self, key: str, column: int, count: int) -> list[list[Statement]]:
        """Of its timing and missing marks, group by group from the nearest."""
        found = []
        for group in (self._own(key), *self._shared(key)):
            statements = []
            for name, other in group.items():
                leaf = other.rpartition("/")[2]
                name = next(filter(is_key, (leaf, name, name.removesuffix("s"))), "")
                if not name:
                    continue
                entries = self._entries(other, count)
                if len(entries) not in (1, count):
                    continue
                unit = self.own_unit(other)
                if re.search(r"(?i)(x_values|time_?info)/\w+$", other):
                    name = name.lower().replace("increment", "x_increment")
                    unit = unit or self.axis_unit(key) or self.shared_unit(other)
                text = f"{name.lstrip('_')} = {entries[column % len(entries)]} {unit}"
                statements.append(Statement(text, f'"{other}"'))
            found.append(statements)
        return found
