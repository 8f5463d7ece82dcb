"""Image files to thermal events."""

import re
import warnings
from datetime import datetime

from pvsentry import limits
from pvsentry.events import Image
from pvsentry.outputs import Rejection
from pvsentry.readers.filenames import moment_in, stem_of
from pvsentry.readers.reading import DEFAULT_RANK, Reading, Source, Stream

SUFFIXES = (".jpg", ".jpeg", ".png", ".tif", ".tiff")
SIGNATURES = (b"\xff\xd8\xff", b"\x89PNG", b"II*\0", b"MM\0*", b"II+\0")
_EXIF_BLOCK, _MODIFIED, _TAKEN, _TAKEN_OFFSET, _TAKEN_FRACTION = 0x8769, 306, 36867, 36881, 37521


def read_images(sources: list[Source], reading: Reading) -> Stream:
    """The images in time order. Only their headers are read until each one's turn comes."""
    timed = []
    for source in sources:
        size = source.content.stat().st_size
        if size > limits.MAX_IMAGE_BYTES:
            _reject(
                source, reading, f"oversized: {size:,} bytes, over the limit of {limits.MAX_IMAGE_BYTES:,}"
            )
        else:
            timed.append((_time_of(source, reading), source))
    return _load(sorted(timed, key=lambda pair: pair[0]), reading)


def _load(timed: list[tuple[float, Source]], reading: Reading) -> Stream:
    for time, source in timed:
        try:
            content = source.content.read_bytes()
        except OSError as error:
            _reject(source, reading, str(error.strerror))
            continue
        name = source.path.name.encode(errors="replace").decode()
        site = reading.site_of(source)
        yield time, DEFAULT_RANK, Image(site, source.asset, time, content, source.settings.view, name)


def _reject(source: Source, reading: Reading, reason: str) -> None:
    reading.reject(
        Rejection(str(source.path), reason, source.path.name, reading.site_of(source), source.asset)
    )


def _time_of(source: Source, reading: Reading) -> float:
    moment = _exif_time(source)
    if moment is None and (moment := moment_in(stem_of(source.path))):
        reading.note(source, "no time in EXIF, so the time in the file's name is used")
    if moment is None:
        reading.note(source, "no time in EXIF or in the name, so the file's modification time is used")
        return float(int(source.content.stat().st_mtime))
    if moment.tzinfo is None:
        moment = moment.replace(tzinfo=reading.zone_of(source, reading.site_of(source)))
    return moment.timestamp()


def _exif_time(source: Source) -> datetime | None:
    from PIL import Image as Pillow

    try:
        with warnings.catch_warnings(action="ignore"), Pillow.open(source.content) as picture:
            # PNG's own getexif decodes the pixels, which must wait for the check on their number.
            exif = Pillow.Image.getexif(picture)
            tags = {**exif, **exif.get_ifd(_EXIF_BLOCK)}
        moment = datetime.strptime(str(tags.get(_TAKEN) or tags[_MODIFIED])[:19], "%Y:%m:%d %H:%M:%S")
        fraction = re.match(r"\d+", str(tags.get(_TAKEN_FRACTION, "")))
        offset = re.match(r"[-+]\d\d:\d\d", str(tags.get(_TAKEN_OFFSET, "")))
        moment = datetime.fromisoformat(
            f"{moment.isoformat()}.{fraction[0] if fraction else 0}{offset[0] if offset else ''}"
        )
    except Exception:  # Pillow raises many types. The processor rejects a damaged image, with the reason.
        return None
    return moment if 1970 < moment.year < 2262 else None
