"""`pvsentry train-thermal`: fit the defect network to a folder of labelled module images."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pvsentry.cli.terminal import note
from pvsentry.errors import InvalidEvent, UsageError
from pvsentry.text import plural, printable

if TYPE_CHECKING:
    import numpy as np

_HEALTHY_NAMES = ("healthy", "no-anomaly")
_SUFFIXES = (".jpg", ".jpeg", ".png", ".tif", ".tiff")
_CHECKED_ONE_IN = 5


def train_thermal(
    folder: Annotated[
        Path, typer.Argument(help="One subfolder of module images for each class; one is named healthy.")
    ],
    out: Annotated[Path, typer.Option(help="Where to write the weights.", metavar="FILE")] = Path(
        "defects.safetensors"
    ),
    epochs: Annotated[int, typer.Option(min=1, help="Passes over the images.")] = 30,
) -> None:
    """Train the network that names a module's defect on your own images."""
    if out.is_dir() or not out.parent.is_dir():
        raise UsageError(f"--out {out} must name a file in a folder that exists")
    crops_by_class = {subfolder.name: _read_crops(subfolder) for subfolder in _class_folders(folder)}

    import numpy as np

    from pvsentry.models.thermal.training import train
    from pvsentry.processors.thermal.weights import SHIPPED, load_network, save_network

    classes, counts = list(crops_by_class), [len(crops) for crops in crops_by_class.values()]
    crops, labels = np.concatenate(list(crops_by_class.values())), np.repeat(range(len(classes)), counts)
    random = np.random.default_rng(0)
    held_out = np.concatenate([random.permutation(count) < count // _CHECKED_ONE_IN for count in counts])
    passes = train(crops[~held_out], labels[~held_out], classes, epochs, start=load_network(SHIPPED))
    for epoch, network in enumerate(passes, 1):  # noqa: B007
        note(f"epoch {epoch} of {epochs}")
    save_network(network, out)

    named_right = network.predict_proba(crops[held_out]).argmax(axis=1) == labels[held_out]
    for label, name in enumerate(classes):
        right = named_right[labels[held_out] == label]
        print(f"{printable(name)}: {right.sum()} of {plural(len(right), 'held-out image')} named right")
    print(f"Wrote {printable(str(out))}. To use it, set `weights` in the [thermal] section to its path.")


def _class_folders(folder: Path) -> list[Path]:
    """The healthy class first."""
    if not folder.is_dir():
        raise UsageError(f"{folder} is not a folder")
    found = sorted(path for path in folder.iterdir() if path.is_dir() and not path.name.startswith("."))
    healthy = [path for path in found if path.name.lower().replace("_", "-") in _HEALTHY_NAMES]
    if len(healthy) != 1 or len(found) < 2:
        raise UsageError(
            f"{folder} needs one subfolder named healthy (or No-Anomaly), and one for each defect"
        )
    return healthy + [path for path in found if path not in healthy]


def _read_crops(folder: Path) -> "list[np.ndarray]":
    from pvsentry import limits
    from pvsentry.processors.thermal.crops import cut_module
    from pvsentry.processors.thermal.decoding import decode

    crops = []
    for path in sorted(folder.rglob("*")):
        if path.suffix.lower() in _SUFFIXES and path.is_file():
            with path.open("rb") as file:
                content = file.read(limits.MAX_IMAGE_BYTES + 1)
            try:
                crops.append(cut_module(decode(content)).crop)
            except InvalidEvent as error:
                note(f"skipped {path}: {error}")
    if len(crops) < _CHECKED_ONE_IN:
        raise UsageError(
            f"{folder} has {plural(len(crops), 'usable image')}; a class needs {_CHECKED_ONE_IN}"
        )
    return crops
