"""What the name of a column or an axis says about it."""

import re
import unicodedata
from collections import defaultdict
from typing import NamedTuple

from .words import some

# Best first: a table with both "label" and "y" is labelled by "label".
_LABELS = (
    r"(class|target|true)?[ _.-]?labels?|class([ _.-]?(id|name|val|value|attribute))?|classes",
    r"targets?|category",
    r"y",
)
WEAKEST_LABEL = len(_LABELS) - 1
_ID = (
    r"|#|unnamed: \d+|id|uid|uuid|index|idx|key|no\.?|nr\.?|name|file(name)?|date|time(stamp)?"
    r"|(.*[ _.-]|series|sample|row|case|subject|patient|record|instance)(id|no|number|name|index)"
    r"|id[ _.-].*|series|sample|row|case|subject|patient|record|instance|__index_level_\d+__"
)
_GROUP = r"user|participant|trial|session|recording|segment|sequence|window|epoch|instances|unit"
_SUBJECT = (
    r"(subjects?|subj|patient|participant|person|user|speaker|volunteer|animal|machine|groups)"
    r"([ _.-]?(id|ids|no|nr|number|name|code|index))?"
)
_SENSOR = (
    r"(sensor|channel|kind|variable|axis|lead|electrode|signal|metric)([ _.-]?(id|name|type))?"
)
_SECONDS = {
    1.0: "s|secs?|seconds?",
    1e-3: "ms|msec|millis|milliseconds?",
    1e-6: "us|μs|micros|microseconds?",
    1e-9: "ns|nanos|nanoseconds?",
    60.0: "min|minutes?",
    3600.0: "h|hours?",
}
_UNIT = rf"([ _./-]*[(\[]?({'|'.join(_SECONDS.values())}|utc|elapsed)[)\]]?)?"
_TIME = (
    r"(t|ts|times?|time[ _.-]?(stamp|step|point|index)s?|date([ _.-]?time)?|steps?|seconds?|ms"
    rf"|elapsed([ _.-]?time)?){_UNIT}"
)
_EVENT = r"trial_type|description|annotation|event|stage|activity"
_FILE = r"(.*[ _.-])?(file|path|recording|record|clip)([ _.-]?(name|path|id))?"
_STEP_WORDS = r"sample|step|index|idx|frame"
# A bound of a stretch of time, such as "t_start", "Begin Time (s)" or "end_sample".
_BOUND = (
    rf"((t|time|event|segment|{_STEP_WORDS})[ _.-]?)?(%s)"
    rf"([ _.-]*(date|time|stamp|in|{_STEP_WORDS})s?)*({_UNIT}|[ _]?[(\[].*[)\]])"
)
_COUNTER = r"index|idx|n|(sample|frame|measurement|step|tick|cycle)s?([ _.#-]*(no|number|index))?"
_CHANNEL_WORDS = (
    r"ch|chan|channels?|dims?|dimensions?|var|variables?|axis|axes|sensors?|leads?|electrodes?"
    r"|acc\w*|gyro?\w*|mag\w*|ecg|ekg|eeg|emg|eog|ppg|signal"
)
_CHANNEL = (
    rf"(.*[ _.-])?({_CHANNEL_WORDS})([ _.\d(-].*)?|(.*[ _.-]|[agm])?[xyz]([ _-]?axis)?( ?[(\[].*)?"
    r"|values?|amplitude|voltage|reading"
)
_STEP_STEM = (
    r"(.*[ _.-])?(t|ts|time|time[ _.-]?(step|point)|step|lag|h|hour|d|day|week|month|min|minute"
    r"|frame|sample)[ _.+-]*#.*|[^a-z]*|[#\W_]*t?[#\W_]*(z|s|ms|nm|hz|am|pm)?"
)
_CALENDAR = (
    r"(?<![a-z])(jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sept?(ember)?"
    r"|oct(ober)?|nov(ember)?|dec(ember)?|(mon|tues?|wed(nes)?|thu(rs)?|fri|sat(ur)?|sun)(day)?)"
    r"(?![a-z])"
)
LEAST_STEPS = 3  # so many names that differ only in a number are no accident
LONGEST_NAME = 200  # a longer one is no keyword, and would make the patterns slow


def _matches(pattern: str, name: object) -> bool:
    text = str(name).strip().lower()
    return len(text) <= LONGEST_NAME and re.fullmatch(pattern, _plain(text)) is not None


def _plain(name: str) -> str:
    """With ordinary letters and brackets for full-width ones, and Greek mu for the micro sign."""
    return unicodedata.normalize("NFKC", name)


def label_rank(name: str) -> int | None:
    return next((i for i, pattern in enumerate(_LABELS) if _matches(pattern, name)), None)


def is_target(name: object) -> bool:
    """Names a number to predict, as "class" does not."""
    return _matches(r"targets?([ _.-]?labels?)?|y", name)


def is_id(name: object) -> bool:
    return _matches(_ID, name)


def is_group(name: object) -> bool:
    """Names what several rows may belong to, such as a subject or a trial."""
    return is_id(name) or _matches(_GROUP, name)


def is_time(name: object) -> bool:
    return _matches(_TIME, name)


def time_unit(name: str) -> float | None:
    """The seconds in the unit that a name such as "Time (ms)", "timeMs" or "t_s" gives."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", _plain(name[:LONGEST_NAME]))
    words = re.findall(r"[a-zμ]+", spaced.lower())
    units = (
        unit for word in words for unit, names in _SECONDS.items() if re.fullmatch(names, word)
    )
    return next(units, None)


def is_subject(name: object) -> bool:
    return _matches(_SUBJECT, name)


def is_sensor(name: object) -> bool:
    """May name each row's channel."""
    return _matches(_SENSOR, name)


def is_counter(name: object) -> bool:
    """May number the time steps, or may number anything else."""
    return _matches(_COUNTER, name)


def is_channel(name: object) -> bool:
    return _matches(_CHANNEL, name)


def is_event(name: object) -> bool:
    """Names the label, in a table that has little else."""
    return _matches(_EVENT, name)


def is_file(name: object) -> bool:
    return _matches(_FILE, name)


def is_start(name: object) -> bool:
    return _matches(_BOUND % "start|begin|onset|from", name)


def is_end(name: object) -> bool:
    return _matches(_BOUND % "end|stop|offset|finish|to|until", name)


def is_duration(name: object) -> bool:
    return _matches(_BOUND % "duration|dur|length", name)


def counts_steps(name: object) -> bool:
    """Of a start, an end or a duration."""
    return _matches(rf".*({_STEP_WORDS}).*", name)


def find_channels(own: tuple[str, ...], wanted: tuple[str, ...], whose: str) -> list[int]:
    """The places of the `wanted` names among `own`."""
    places = {name: place for place, name in enumerate(own)}
    if missing := [name for name in wanted if name not in places]:
        raise ValueError(
            f"The channels are [{some(own)}], but {whose} has [{some(wanted)}]. That leaves "
            f"{some(missing)} missing."
        )
    if twice := [name for name in wanted if len(places) < len(own) and own.count(name) > 1]:
        raise ValueError(f"Two channels are called {some(twice[:1])}, so they cannot be matched.")
    return [places[name] for name in wanted]


class Family(NamedTuple):
    """Columns whose names differ only in their numbers, such as t0, t1 and t2."""

    stem: str  # with # for each number
    columns: list[int]
    numbers: list[tuple[float, ...]]

    @property
    def counts_time(self) -> bool:
        return _matches(_STEP_STEM, self.stem)

    @property
    def counts_channels(self) -> bool:
        return _matches(rf"(.*[ _.-])?({_CHANNEL_WORDS})[ _.-]*#", self.stem)

    @property
    def title(self) -> str:
        """What its columns have in common: "acc_x" for acc_x_0, acc_x_1 and so on."""
        return re.sub(r"([ _.-]t)?[ _.-]*#", "", self.stem).strip(" _.-")


def find_families(names: dict[int, str]) -> list[Family]:
    """The families among named columns; none unless they make up at least half."""
    members: dict[str, list[tuple[int, tuple[float, ...]]]] = defaultdict(list)
    for column, name in names.items():
        stem, numbers = _split_name(name.strip()[:LONGEST_NAME])
        if "#" in stem:
            members[stem].append((column, numbers))
    families = [
        Family(stem, [column for column, _ in found], [numbers for _, numbers in found])
        for stem, found in members.items()
        if len(found) >= LEAST_STEPS
    ]
    n_members = sum(len(family.columns) for family in families)
    return families if 2 * n_members >= len(names) else []


def _split_name(name: str) -> tuple[str, tuple[float, ...]]:
    """A name's stem and its numbers. A date with a month or a day in words gets no numbers."""
    if re.fullmatch(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", name):
        return "#", (float(name.replace(",", ".")),)
    number = r"\d+(?:\.\d+)?" if name.count(".") < 2 else r"\d+"
    stem = re.sub(number, "#", name)
    dated, n_words = re.subn(_CALENDAR, "#", stem, flags=re.IGNORECASE)
    if n_words:
        return dated, ()
    # The first of two numbers in ch1_t0 belongs to the channel's name.
    prefix = re.match(rf"(.*[ _.-])?({_CHANNEL_WORDS})[ _.-]*\d+(?=\D+\d)", name, re.IGNORECASE)
    rest = name[prefix.end() :] if prefix else name
    numbers = tuple(map(float, re.findall(number, rest)))
    return name.removesuffix(rest) + re.sub(number, "#", rest), numbers
