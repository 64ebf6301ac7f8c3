"""A pool file: the market side of a site file, and the members that share it."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from adapters.files.member_table import read_member_table
from adapters.files.site_file import read_settings, validate, with_changes
from adapters.formats.recognise import blaming
from adapters.mqtt.settings import Mqtt
from adapters.settings import LocalPath
from plant_trader.inputs.site_file import SiteFile
from trader.errors import InputError
from trader.inputs.market_time import DAY, Period
from trader.pool.coming import Coming
from trader.pool.member_site import as_member
from trader.pool.sum_site import summed_tables
from trader.settings import Name, Settings

_NOT_IN_A_POOL_FILE = (
    "grid load pv wind ev batteries engines tariff heat boilers heaters heat_stores outages "
    "deadline_loads devices sizing member_of path problems periods sources"
)
# A member has these from the pool, unless its own file says otherwise.
_INHERITED = (
    "timezone local_timezone currency currency_per_eur holidays history_days metering control gas "
    "recourse forecasts"
)
_LOGIN = "url protocol username password ca_file cert_file key_file"
_LISTED = 10  # problems, in one message
ALWAYS = date(1980, 1, 1)


def _as_date(value: object) -> object:
    try:
        return date.fromisoformat(value) if isinstance(value, str) else value
    except ValueError:
        raise ValueError("is no date; write year, month and day, as in 2025-06-30") from None


_Day = Annotated[date, BeforeValidator(_as_date)]


class Listing(Settings):
    """A `[[members]]` table, or a row of the table of members."""

    site: LocalPath
    name: Name | None = None
    data: Annotated[tuple[LocalPath, ...], Field(strict=False)] = ()
    first_day: _Day | None = None
    last_day: _Day | None = None
    changes: dict[str, Any] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _check_days(self) -> Self:
        self.require_order("first_day", "last_day")
        return self

    @property
    def period(self) -> Period:
        return Period(self.first_day or ALWAYS, self.last_day)

    @property
    def key(self) -> tuple[object, ...]:
        return self.site, self.name, self.first_day


class Member(Settings):
    """One site under one set of settings. A site whose settings change on a date has several."""

    listing: Listing
    settings: SiteFile


class _Listings(Settings):
    members: Annotated[tuple[dict[str, Any], ...], Field(strict=False)] = ()
    members_table: LocalPath | None = None


class Pool(SiteFile):
    """What `load_site` makes of a pool file. Its assets are the sums of its members'."""

    path: Path
    members: dict[str, tuple[Member, ...]]  # by name, each in the order of its dates
    problems: dict[str, str]  # by member
    periods: dict[str, tuple[Period, ...]]  # also of the members whose files are faulty
    sources: tuple[Path, ...]  # the files that it was read from

    @property
    def shared_tokens(self) -> dict[str, str]:
        """By member: why its token is not taken. It would show an owner the others' sites."""
        users = defaultdict[Path, set[str]](set)
        for name, one in ((name, one) for name, own in self.members.items() for one in own):
            if one.settings.http.token and not any(
                k.startswith("http") for k in one.listing.changes
            ):
                users[one.listing.site].add(name)
        return {
            name: f"{path}: its token would open {len(names)} members, so it opens none; give "
            "each its own, as by a column http.token.file"
            for path, names in users.items()
            for name in names
            if len(names) > 1
        }

    def sound(self) -> Self:
        if self.problems:
            raise InputError(listed_problems(self.problems.values()))
        return self


def listed_problems(problems: Iterable[str]) -> str:
    lines = list(dict.fromkeys(problems))
    more = [f"and {len(lines) - _LISTED} more"] * (len(lines) > _LISTED)
    return "\n".join([*lines[:_LISTED], *more])


def in_force(stints: Sequence[Member], day: date) -> tuple[Member, Period] | None:
    """The settings for this day or the next ones, and the unbroken membership that they lie in."""
    left = [one for one in stints if (one.listing.last_day or day) >= day]
    if not left:
        return None
    last_day = left[0].listing.last_day
    for later in left[1:]:
        if last_day and later.listing.first_day == last_day + DAY:
            last_day = later.listing.last_day
    return left[0], Period(left[0].listing.period.first_day, last_day)


def coming_after(stints: Sequence[Member], member: Member) -> Coming | None:
    """The settings that take over without a break."""
    last_day = member.listing.last_day
    later = (one for one in stints if last_day and one.listing.first_day == last_day + DAY)
    return next((Coming(one.listing.period.first_day, one.settings.site) for one in later), None)


def is_pool(content: Mapping[str, Any]) -> bool:
    """Also if `members_table` was written below a table's heading, which makes it part of that."""
    tables = (table for table in content.values() if isinstance(table, dict))
    return any(one.keys() & _Listings.model_fields.keys() for one in (content, *tables))


def pool_from(content: Mapping[str, Any], path: Path, earlier: Pool | None = None) -> Pool:
    """A member whose file has become faulty keeps the settings that it had in `earlier`."""
    folder, source = path.absolute().parent, str(path)
    for name in sorted(content.keys() & _NOT_IN_A_POOL_FILE.split()):
        raise InputError(
            f"{source}: {name}: is no setting of a pool; put it in a member's site file"
        )
    for name, table in content.items():
        if isinstance(table, dict) and "members_table" in table:
            raise InputError(f"{source}: members_table is under [{name}]; move it to the top")
    tables = {name: value for name, value in content.items() if name not in _Listings.model_fields}
    tables = {"pool": {}} | tables | {"path": path}
    lists = {name: content[name] for name in _Listings.model_fields if name in content}
    listed = validate(lists, _Listings, source, folder)
    # The market side is checked first, beside a stand-in for the members' assets.
    battery = {"name": "battery", "capacity_kwh": 1, "charge_kw": 1, "discharge_kw": 1}
    nobody = {"grid": {"import_limit_kw": 0, "export_limit_kw": 0}, "batteries": [battery]}
    nobody |= {"members": {}, "problems": {}, "periods": {}, "sources": ()}
    terms = validate(tables | nobody, Pool, source, folder)
    if not terms.market.access:
        raise InputError(f"{source}: a pool trades on the market; remove access = false")
    reader = _MemberReader(terms, content, earlier)
    for number, table in enumerate(listed.members, 1):
        reader.add(table, f"{source}, member {number}", folder)
    if table_path := listed.members_table:
        for line, row in read_member_table(table_path):
            reader.add(row, f"{table_path}, line {line}", table_path.parent)
    members = reader.without_overlaps()
    if not members:
        raise InputError(
            listed_problems(reader.problems.values()) or f"{source}: has no members; list a member"
        )
    sites = [stints[-1].settings for stints in members.values()]
    if terms.reserve_names and not any(site.reserve_names for site in sites):
        raise InputError(
            f"{source}: no member has a battery that can hold reserves; remove [market.reserves]"
        )
    largest = [max((m.settings for m in own), key=_size_kw) for own in members.values()]
    tokens = (one.settings.http.token for own in members.values() for one in own)
    token_files = [token.file for token in tokens if token]
    found = {
        "members": members,
        "problems": reader.problems,
        "periods": {name: tuple(own) for name, own in reader.periods.items()},
        "sources": (path, *filter(None, [table_path, *token_files]), *reader.contents),
    }
    whole = {name: value for name, value in tables.items() if name != "gas"}
    return validate(whole | summed_tables(largest) | found, Pool, source, folder)


def _size_kw(site: SiteFile) -> float:
    return site.rating_kw("grid")


class _MemberReader:
    def __init__(self, terms: Pool, content: Mapping[str, Any], earlier: Pool | None) -> None:
        self._terms = terms
        self._inherited = {name: content[name] for name in _INHERITED.split() if name in content}
        stints = earlier.members.values() if earlier else ()
        self._earlier = {one.listing.key: one for own in stints for one in own}
        self._members: dict[str, list[Member]] = defaultdict(list)
        self._listed_at: dict[str, list[str]] = defaultdict(list)
        self.periods: dict[str, list[Period]] = defaultdict(list)
        self.problems: dict[str, str] = {}
        self.contents: dict[Path, dict[str, Any]] = {}

    def add(self, table: Mapping[str, Any], source: str, folder: Path) -> None:
        listing, name = None, str(table.get("name") or Path(str(table.get("site", source))).stem)
        try:
            listing = validate(table, Listing, source, folder)
            if listing.site not in self.contents:
                self.contents[listing.site] = {}  # so that it is watched, even if it is missing
            with blaming(source):
                content = self.contents[listing.site] or read_settings(listing.site)
            self.contents[listing.site] = content
            name = listing.name or str(content.get("name", name))
            member = Member(listing=listing, settings=self._settings(listing, content, source))
        except InputError as error:
            kept = self._earlier.get(listing.key) if listing else self._by_file(table, folder)
            name = kept.settings.name if kept else name
            self.problems[name] = str(error)
            if not kept:
                self.periods[name] += [listing.period] if listing else []
                return
            member = kept if not listing else kept.model_copy(update={"listing": listing})
        self._members[member.settings.name].append(member)
        self._listed_at[member.settings.name].append(source)
        self.periods[member.settings.name].append(member.listing.period)

    def _by_file(self, table: Mapping[str, Any], folder: Path) -> Member | None:
        """For a listing that is itself faulty."""
        key = Path(folder, str(table.get("site"))), table.get("name")
        return next((one for own, one in self._earlier.items() if own[:2] == key), None)

    def _settings(self, listing: Listing, content: Mapping[str, Any], source: str) -> SiteFile:
        if is_pool(content):
            raise InputError(f"{listing.site}: is a pool, which cannot be a member; list its sites")
        changes = listing.changes | ({"name": listing.name} if listing.name else {})
        where = f"{source}: {listing.site}" if changes else str(listing.site)
        content = with_changes(self._inherited | dict(content), changes, where)
        own = validate(content, SiteFile, where, listing.site.parent)
        try:
            pooled = as_member(own, self._terms)
        except ValueError as error:
            raise InputError(f"{where}: {error}") from None
        outside = {
            "mqtt": _on_the_pools_broker(own.mqtt, self._terms.mqtt),
            "exchange_rates": self._terms.exchange_rates | own.exchange_rates,
            "handover": None,
        }
        return pooled.model_copy(update=outside)

    def without_overlaps(self) -> dict[str, tuple[Member, ...]]:
        members = {}
        for name, own in sorted(self._members.items()):
            own.sort(key=lambda member: member.listing.period.first_day)
            for before, after in pairwise(own):
                if after.listing.period.first_day in before.listing.period:
                    self.problems[name] = (
                        f"{' and '.join(self._listed_at[name][:3])}: the name {name!r} is listed "
                        "twice for the same days; give each member a name of its own, or dates "
                        "that do not overlap"
                    )
            members[name] = tuple(own[:1] if "listed twice" in self.problems.get(name, "") else own)
        return members


def _on_the_pools_broker(own: Mqtt, pools: Mqtt) -> Mqtt:
    """The pool's login is never sent to a broker that a member's file names."""
    names = ["prefix", *(_LOGIN.split() if own.url in (None, pools.url) else ())]
    shared = {name: getattr(pools, name) for name in names if name not in own.model_fields_set}
    return own.model_copy(update=shared)
