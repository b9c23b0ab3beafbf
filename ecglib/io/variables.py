"""Finding ECGs among the named arrays of a NumPy, MATLAB or HDF5 file, and what is said of them."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ecglib.io.leads import is_standard_lead
from ecglib.io.person import is_about_the_person
from ecglib.io.recording import MOST_CHANNELS, Channels, Stack
from ecglib.record import Array

_SHORTEST = 100  # samples
_MOST_LEADS = 16  # in a clinical ECG
_NAMES = {
    "signal": r"e[ck]gs?(data|signals?|raw)?|val|data|(p)?signals?|sig|tracings?|waveforms?|x",
    "rate": r"sr|hz|sfreq|s?rate|(curr\w*?)?(fs|freq(uency)?|sampl(e|ing)(rate|freq(uency)?))(hz)?",
    "leads": r"(lead|chan(nel)?|ch|sig(nal)?)(s|names?|labels?|order)|labels|desc(ription)?|names",
    "unit": r"(physical|signal|ecg|amplitude)?units?",
    "gain": r"(adc)?gains?|countspermv",
    "id": r"(exam|ecg|record|study)?ids?|records?|recordnames?",
}


@dataclass(frozen=True)
class _Facts:
    """The variables that lie beside one signal, or in a group or struct round it."""

    variables: Mapping[str, Any]
    signal: str

    def by_name(self, kind: str) -> dict[str, Array]:
        """The nearest first."""
        home = self.signal.rpartition("/")[0]
        names = [name for name in self.variables if name != self.signal and _is_named(name, kind)]
        names.sort(
            key=lambda name: (not name.startswith(f"{self.signal}/"), not name.startswith(home))
        )
        small = [name for name in names if _is_small(self.variables[name])]
        return {name: np.ravel(self.variables[name][()]) for name in small}

    def each(self, kind: str) -> list[Array]:
        return list(self.by_name(kind).values())

    def texts(self, kind: str) -> list[list[str]]:
        found = [values for values in self.each(kind) if values.dtype.kind in "OSU"]
        return [[_text(value) for value in values] for values in found]

    def number(self, kind: str, position: int = 0, count: int = 1) -> float | None:
        """One that holds for every ECG, or this one's of several."""
        for values in self.each(kind):
            if len(values) == count or len(set(values.tolist())) == 1:
                text = _text(values[position if len(values) == count else 0])
                found = re.fullmatch(r"(\d+\.?\d*)\s*(hz)?", text, re.IGNORECASE)
                if found:
                    return float(found[1])
        return None


def find_ecgs(variables: Mapping[str, Any], leads: Sequence[str] | None) -> Channels | Stack:
    """A name is a path such as ``header/fs``. A value is an array, which need not be in memory."""
    long = {name: values for name, values in variables.items() if _could_be_a_signal(name, values)}
    named = {
        _last(name): v
        for name, v in long.items()
        if is_standard_lead(_last(name)) and len(_axes(v)) == 1
    }
    if named and len(named) == sum(is_standard_lead(_last(name)) for name in long):
        return _one_array_each(named, _Facts(variables, ""))
    likely = [name for name in long if _is_named(name, "signal")] or list(long)
    if len(likely) == 1:
        return _in_one_array(long[likely[0]], _Facts(variables, likely[0]), leads)
    widths = {min(long[name].shape[axis] for axis in _axes(long[name])) for name in likely}
    is_alike = len(widths) == 1 and all(len(_axes(long[name])) == 2 for name in likely)
    if likely and (
        len({_last(name) for name in likely}) == 1 or (is_alike and _are_numbered(likely))
    ):
        return _array_for_each_ecg(variables, likely, leads)
    raise ValueError(f"it has {len(likely)} arrays that could be the ECG. Save that one as `ecg`")


def _one_array_each(leads: Mapping[str, Any], facts: _Facts) -> Channels:
    if len({np.prod(values.shape) for values in leads.values()}) > 1:
        raise ValueError("its leads differ in length, so they were not recorded together")
    readers = [_reader(values, _axes(values)[0], None, {}) for values in leads.values()]

    def read(start: int, stop: int, columns: list[int]) -> Array:
        return np.hstack([readers[column](start, stop, [0]) for column in columns])

    length = max(next(iter(leads.values())).shape)
    return _described(Channels(list(leads), [""] * len(leads), None, length, read), facts)


def _array_for_each_ecg(
    variables: Mapping[str, Any], names: list[str], leads: Sequence[str] | None
) -> Stack:
    is_grouped = len({_last(name) for name in names}) == 1
    homes = [name.rpartition("/")[0] if is_grouped else name for name in names]
    is_a_home = set(homes)
    own: dict[str, dict[str, Any]] = {}
    for name, values in variables.items():
        parts = name.split("/")
        parents = ("/".join(parts[:depth]) for depth in range(1, len(parts) + 1))
        own.setdefault(next(filter(is_a_home.__contains__, parents), ""), {})[name] = values

    def open_one(position: int) -> Channels:
        facts = _Facts(own[homes[position]] | own.get("", {}), names[position])
        found = _in_one_array(variables[names[position]], facts, leads)
        if isinstance(found, Stack):
            raise ValueError("it holds several arrays that each hold several ECGs")
        return found

    return Stack(list(map(_last, homes)), open_one)


def _in_one_array(array: Any, facts: _Facts, leads: Sequence[str] | None) -> Channels | Stack:
    axes = _axes(array)
    if len(axes) > 3:
        raise ValueError(f"its array has shape {array.shape}, and ECGs have at most three axes")
    stated = _lead_names(facts)
    ecg_axis = _ecg_axis(array.shape, axes, {len(leads)} if leads else set(map(len, stated)))
    count = 1 if ecg_axis is None else array.shape[ecg_axis]
    time_axis, *others = sorted((a for a in axes if a != ecg_axis), key=lambda a: -array.shape[a])
    lead_axis = others[0] if others else None
    width = 1 if lead_axis is None else array.shape[lead_axis]
    if width > MOST_CHANNELS:
        raise ValueError(f"its shape is {array.shape}, which is more than {MOST_CHANNELS} leads")
    labels = next((names for names in stated if len(names) == width), [""] * width)
    if width > 1 and not leads and not any(labels):
        raise ValueError(f"its {width} channels have no names. Give them with --leads")

    def open_one(position: int) -> Channels:
        read = _reader(
            array, time_axis, lead_axis, {} if ecg_axis is None else {ecg_axis: position}
        )
        channels = Channels(labels, [""] * width, None, array.shape[time_axis], read)
        return _described(channels, facts, position, count)

    if ecg_axis is None:
        return open_one(0)
    ids = next((values for values in facts.each("id") if len(values) == count), range(count))
    return Stack(list(map(_text, ids)), open_one)


def _ecg_axis(shape: Sequence[int], axes: list[int], widths: set[int]) -> int | None:
    """The first or the last, whichever leaves the samples and the right number of leads."""
    if len(axes) < 3:
        sizes = [shape[axis] for axis in axes]
        is_many = len(axes) == 2 and (len(shape) > 2 or min(sizes) > _MOST_LEADS)
        return axes[0] if is_many and widths == {1} and sizes[1] >= _SHORTEST else None
    for axis in (axes[0], axes[-1], axes[1]):
        width, length = sorted(shape[other] for other in axes if other != axis)
        if length >= _SHORTEST and (width in widths if widths else width <= _MOST_LEADS):
            return axis
    return axes[0]


def _reader(
    array: Any, time_axis: int, lead_axis: int | None, fixed: Mapping[int, int]
) -> Callable[[int, int, list[int]], Array]:
    def read(start: int, stop: int, columns: list[int]) -> Array:
        place: list[Any] = [fixed.get(axis, 0) for axis in range(len(array.shape))]
        place[time_axis] = slice(start, stop)
        if lead_axis is None:
            return np.asarray(array[tuple(place)], float)[:, None]
        place[lead_axis] = slice(None)
        block = np.asarray(array[tuple(place)], float)
        return (block if time_axis < lead_axis else block.T)[:, columns]

    return read


def _described(channels: Channels, facts: _Facts, position: int = 0, count: int = 1) -> Channels:
    width = len(channels.labels)
    units = next(
        (u * (width // len(u)) for u in facts.texts("unit") if len(u) in (1, width)), [""] * width
    )
    person = [
        (_last(name), _text(values[position % len(values)]))
        for name, values in facts.by_name("person").items()
        if len(values) in (1, count)
    ]
    rate = facts.number("rate", position, count)
    channels = replace(channels, units=units, fs=rate, facts=person)
    gains = next(
        (g for g in facts.each("gain") if g.dtype.kind in "iuf" and len(g) in (1, width)), None
    )
    if gains is None or not (gains > 0).all():
        return channels
    # As in WFDB, a gain is counts for each unit. Without a unit, it could be any amplifier's.
    if not all(units) or not channels.has_whole_numbers():
        return channels
    return channels.scaled(1 / np.resize(gains, width), units)


def _lead_names(facts: _Facts) -> list[list[str]]:
    lists = [re.split(r"\s*[,;]\s*", t[0]) if len(t) == 1 else t for t in facts.texts("leads")]
    lists += [names[0].split() for names in lists if len(names) == 1]
    return [
        names
        for names in lists
        if any(is_standard_lead(n) or "ECG" in n.upper() or n == "MLII" for n in names)
    ]


def _could_be_a_signal(name: str, values: Any) -> bool:
    is_a_fact = any(map(partial(_is_named, name), {*_NAMES, "person"} - {"signal"}))
    is_time = re.fullmatch(r"t|times?|timestamps?", _last(name), re.IGNORECASE)
    is_long = max(values.shape, default=0) >= _SHORTEST
    return values.dtype.kind in "iuf" and is_long and not is_a_fact and not is_time


def _are_numbered(names: list[str]) -> bool:
    """So that ``raw`` and ``filtered`` are not taken for two patients."""
    return all(re.search(r"\d", name) for name in names)


def _is_small(values: Any) -> bool:
    return 0 < np.prod(values.shape) <= Stack.MOST


def _is_named(name: str, kind: str) -> bool:
    if kind == "person":
        return is_about_the_person(_last(name))
    return bool(re.fullmatch(_NAMES[kind], re.sub(r"[\W_]", "", _last(name)), re.IGNORECASE))


def _axes(values: Any) -> list[int]:
    return [axis for axis, size in enumerate(values.shape) if size != 1]


def _last(name: str) -> str:
    return name.rpartition("/")[2]


def _text(value: Any) -> str:
    if isinstance(value, bytes):
        return value.decode(errors="replace").strip()
    return re.sub(r"^(\d+)\.0$", r"\1", str(value).strip())
