"""The files that an input is read from, which may be more than the one that is named."""

import os
from collections.abc import Container
from contextlib import suppress
from pathlib import Path

from sketchtt.io.formats import recognise


def files_behind(path: Path, options: Container[str] = ()) -> list[Path]:
    """Return `path`, if it exists, and each file or folder that it draws on when read with `options`."""
    found, seen, waiting = [], set(), [path]
    while waiting:
        file = waiting.pop()
        # A link has other neighbours than its target, so it may lead to other files.
        if not file.exists() or (place := (os.path.realpath(file.parent), file.name)) in seen:
            continue
        seen.add(place)
        found.append(file)
        if file.is_dir():
            members = list(file.iterdir())
            found += filter(Path.is_file, members)
            waiting += filter(Path.is_dir, members)
        else:
            # What is wrong with a file is for its reader to say.
            with suppress(Exception):
                waiting.extend(recognise(file, options if file is path else ()).companions(file))
    return found
