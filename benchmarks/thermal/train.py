"""Trains the shipped weights from scratch, on the training part alone.

The crops are Raptor Maps' InfraredSolarModules (MIT licence), labelled by Raptor Maps.
"""

from benchmarks.thermal.split import load_split
from pvsentry.models.thermal.training import train
from pvsentry.processors.thermal.weights import SHIPPED, save_network

EPOCHS = 80


def main() -> None:
    split = load_split()
    for epoch, network in enumerate(train(*split.training, split.classes, EPOCHS), 1):
        named = network.predict_proba(split.validation.crops).argmax(axis=1)
        print(
            f"epoch {epoch}: {(named == split.validation.labels).mean():.1%} of the validation part",
            flush=True,
        )
    save_network(network, SHIPPED)


if __name__ == "__main__":
    main()
