"""Load, build or change a site."""

from collections.abc import Mapping
from typing import Any

from adapters.files.site_file import validate, with_changes
from plant_trader.inputs.arguments import PathText, as_path, as_plain
from plant_trader.inputs.site_file import SiteFile, load_site_file
from trader.errors import InputError
from trader.site import Site


def load_site(path: PathText) -> Site:
    """Reads a site file or a pool file. `change_site` makes an altered copy of a site."""
    return load_site_file(as_path(path))


def build_site(settings: Mapping[str, Any]) -> Site:
    """Makes a site from a dictionary that has the tables and settings of a site file."""
    return validate(as_plain(settings), SiteFile, "the site")


def change_site(site: Site, changes: Mapping[str, Any]) -> Site:
    """A checked copy with other settings, such as `{"batteries.0.capacity_kwh": 400}`.

    A table that is given as a dictionary keeps its other settings, and a list is replaced whole.
    """
    if site.pool:
        raise InputError(f"{site.name} is a pool; change its file, or a member's `changes` in it")
    settings = as_plain(site.model_dump(exclude_unset=True))
    return build_site(with_changes(settings, changes, site.name))
