"""TOML files of settings, such as a study or an uncertainty."""

from __future__ import annotations

import os
import re
import tomllib
from collections.abc import Collection
from typing import Any

from atcfast._base.checks import check_keys, naming
from atcfast.errors import InputError
from atcfast.io.text import read_text

FORMAT_VERSION = 1


def read_settings(path: str | os.PathLike[str], keys: Collection[str], what: str) -> dict[str, Any]:
    """The file's top-level keys, in which letter case, spaces and hyphens do not matter."""
    text = read_text(path)
    with naming(path):
        try:
            written = tomllib.loads(text)
        except (ValueError, RecursionError) as error:
            raise InputError(f"not valid TOML: {error}") from error
        settings: dict[str, Any] = {}
        for spelling, value in written.items():
            key = re.sub(r"[\s-]+", "_", spelling.strip().lower())
            if key in settings:
                raise InputError(f"{key} is given twice")
            settings[key] = value
        version = settings.pop("format_version", FORMAT_VERSION)
        if version != FORMAT_VERSION:
            raise InputError(f"format_version is {version!r}, but this atcfast reads {FORMAT_VERSION}")
        check_keys(settings, keys, what)
    return settings
