"""Fits the defect network with torch and exports it for `network`."""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import torch
from torch import nn

from pvsentry.models.thermal.network import INPUT_CHANNELS, LAYERS, DefectNetwork, input_planes

_BATCH = 128
_LEAST_BATCHES = 4  # in an epoch
_KERNEL_RATE = 0.012
_KERNEL_DECAY = 0.12
_OTHER_RATE = 0.004
_WARM_UP = 0.05  # of all steps
_MOMENTUM = 0.9
_LABEL_SMOOTHING = 0.05
_DROPOUT = 0.25
_STRETCHED_SHARE = 0.08
_MAX_SHIFT = 2  # pixels


class TorchNetwork(nn.Module):
    def __init__(self, class_count: int) -> None:
        super().__init__()
        widths = [width for width, _ in LAYERS]
        self.convolutions = nn.ModuleList(
            nn.Conv2d(before, after, 3, padding=1, bias=False)
            for before, after in zip([INPUT_CHANNELS, *widths], widths, strict=False)
        )
        self.norms = nn.ModuleList(nn.BatchNorm2d(width) for width in widths)
        self.dropout = nn.Dropout(_DROPOUT)
        self.head = nn.Linear(2 * widths[-1], class_count)

    def forward(self, planes: torch.Tensor) -> torch.Tensor:
        planes = planes.permute(0, 3, 1, 2)
        for convolution, norm, (_, pooled) in zip(self.convolutions, self.norms, LAYERS, strict=True):
            planes = convolution(planes)
            # Pooling before normalising leaves a quarter of the work.
            planes = norm(nn.functional.max_pool2d(planes, 2) if pooled else planes).relu_()
        return self.head(self.dropout(torch.cat([planes.mean((2, 3)), planes.amax((2, 3))], dim=1)))

    def export(self) -> dict[str, np.ndarray]:
        """The weights, with each batch normalisation folded into its convolution."""
        state = {name: value.numpy() for name, value in self.state_dict().items()}
        weights = {"head.weight": state["head.weight"].T, "head.bias": state["head.bias"]}
        for index in range(len(LAYERS)):
            norm = f"norms.{index}"
            gain = state[f"{norm}.weight"] / np.sqrt(state[f"{norm}.running_var"] + 1e-5)
            kernel = state[f"convolutions.{index}.weight"].transpose(2, 3, 1, 0)
            weights[f"conv{index}.weight"] = kernel * gain
            weights[f"conv{index}.bias"] = state[f"{norm}.bias"] - state[f"{norm}.running_mean"] * gain
        return {name: np.ascontiguousarray(array, dtype=np.float16) for name, array in weights.items()}

    def start_from(self, weights: Mapping[str, np.ndarray]) -> None:
        """Take the kernels of an exported network. Training finds their gains and offsets again."""
        for index, kernel in enumerate(self.convolutions.parameters()):
            known = torch.from_numpy(weights[f"conv{index}.weight"]).permute(3, 2, 0, 1)
            lengths = known.flatten(1).norm(dim=1).clamp(min=1e-6)
            kernel.data.copy_(known / lengths[:, None, None, None])

    def keep_gains_positive(self) -> None:
        """A gain can be folded through max pooling only if it is positive."""
        for name, parameter in self.norms.named_parameters():
            if name.endswith("weight"):
                parameter.data.clamp_(min=0.01)


def augment(crops: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Each crop as another pass might show it: mirrored, cut a little off, at another gain and level."""
    count, height, width = crops.shape

    def positions(length: int) -> np.ndarray:
        shift = random.integers(-_MAX_SHIFT, _MAX_SHIFT + 1, (count, 1)) * (random.random((count, 1)) < 0.5)
        shifted = np.clip(np.arange(length) + shift, 0, length - 1)
        return np.where(random.random((count, 1)) < 0.5, shifted[:, ::-1], shifted)

    moved = crops[
        np.arange(count)[:, None, None], positions(height)[:, :, None], positions(width)[:, None, :]
    ]
    moved = moved.astype(np.float32)
    each = (count, 1, 1)
    mean = moved.mean(axis=(1, 2), keepdims=True)
    varied = (moved - mean) * random.lognormal(0, 0.15, each) + mean + random.normal(0, 10, each)
    # Many tools stretch each picture over the whole palette.
    low = moved.min(axis=(1, 2), keepdims=True)
    stretched = (moved - low) * 255 / (moved.max(axis=(1, 2), keepdims=True) - low + 1)
    return np.where(random.random(each) < _STRETCHED_SHARE, stretched, varied).clip(0, 255)


def _orthogonalise(update: torch.Tensor, precision: torch.dtype) -> torch.Tensor:
    """The Muon optimiser's step: Newton-Schulz iterations bring all singular values near one."""
    matrix = update.reshape(len(update), -1).to(precision)
    matrix = matrix / (matrix.norm() + 1e-7)
    for _ in range(4):
        gram = matrix @ matrix.T
        matrix = 3.4445 * matrix + (2.0315 * gram @ gram - 4.775 * gram) @ matrix
    return matrix.reshape(update.shape).float()


class _Optimiser:
    """Muon for the kernels, which needs far fewer epochs than Adam, and Adam for the rest."""

    def __init__(self, model: TorchNetwork, steps: int, precision: torch.dtype) -> None:
        self.velocities = {kernel: torch.zeros_like(kernel) for kernel in model.convolutions.parameters()}
        self.adam = torch.optim.AdamW([*model.norms.parameters(), *model.head.parameters()])
        self.precision = precision
        progress = (np.arange(steps) + 0.5) / steps
        self.paces = iter(np.minimum(progress / _WARM_UP, (1 - progress) / (1 - _WARM_UP)).tolist())

    def step(self) -> None:
        pace = next(self.paces)
        self.adam.param_groups[0]["lr"] = pace * _OTHER_RATE
        self.adam.step()
        for kernel, velocity in self.velocities.items():
            assert kernel.grad is not None
            velocity.mul_(_MOMENTUM).add_(kernel.grad)
            update = _orthogonalise(kernel.grad + _MOMENTUM * velocity, self.precision)
            kernel.data.mul_(1 - pace * _KERNEL_RATE * _KERNEL_DECAY).sub_(update, alpha=pace * _KERNEL_RATE)


def _fastest_precision() -> torch.dtype:
    """bfloat16 where the processor has it; elsewhere it is emulated, and slow."""
    native = getattr(torch.cpu, "_is_avx512_bf16_supported", lambda: False)()
    return torch.bfloat16 if native else torch.float32


def train(
    crops: np.ndarray,
    labels: np.ndarray,
    classes: Sequence[str],
    epochs: int,
    seed: int = 0,
    start: DefectNetwork | None = None,
) -> Iterator[DefectNetwork]:
    """Yields the network after each epoch. `labels` index `classes`, the first of which is healthy."""
    torch.manual_seed(seed)
    random = np.random.default_rng(seed)
    model = TorchNetwork(len(classes))
    if start is not None:
        model.start_from(start.weights)
    model.to(memory_format=torch.channels_last)
    precision = _fastest_precision()
    # A small set is shown several times in an epoch, or the normalisations would not settle.
    shown = np.resize(np.arange(len(crops)), max(len(crops), _LEAST_BATCHES * _BATCH))
    batches = math.ceil(len(shown) / _BATCH)
    optimiser = _Optimiser(model, epochs * batches, precision)
    for _ in range(epochs):
        for batch in np.array_split(random.permutation(shown), batches):
            planes = torch.from_numpy(input_planes(augment(crops[batch], random)))
            with torch.autocast("cpu", enabled=precision is torch.bfloat16):
                logits = model(planes).float()
            targets = torch.from_numpy(labels[batch]).long()
            model.zero_grad()
            nn.functional.cross_entropy(logits, targets, label_smoothing=_LABEL_SMOOTHING).backward()
            optimiser.step()
            model.keep_gains_positive()
        yield DefectNetwork(model.export(), classes)
