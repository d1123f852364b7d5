"""Which engine trains the networks."""

from typing import Literal

from halfwidth.core.errors import InputError
from halfwidth.forecast.engine.native import (
    KernelUnavailableError,
    NativeEngine,
    library_path,
    runnable_variants,
)
from halfwidth.forecast.engine.protocol import Engine

Choice = Literal["auto", "native", "torch"]
Device = Literal["cpu", "cuda"]

_REMEDY = "Install a C++17 compiler (g++ or clang++) and then install halfwidth again"


def select_engine(choice: Choice = "auto", device: Device = "cpu") -> Engine:
    """The fastest engine that the choice allows. torch is imported only if it is to be used."""
    if choice == "native" and device != "cpu":
        raise InputError(
            f"model.engine: native runs on the CPU only, but model.device is {device}. "
            "Set model.engine: auto or model.device: cpu."
        )
    if choice != "torch" and device == "cpu":
        try:
            return _fastest_native()
        except KernelUnavailableError as error:
            if choice == "native":
                raise InputError(
                    f"model.engine: native was asked for, but {error}. "
                    f"{_REMEDY}, or set model.engine: auto."
                ) from error
    return _torch_engine(device)


def engine_name(choice: Choice, device: Device) -> str:
    """That engine's name, without importing torch or asking for a GPU, which a driver may lack."""
    on_torch = choice == "torch" or (choice == "auto" and device != "cpu")
    if on_torch or fallback_reason(choice, device):
        return f"torch-{device}"
    return select_engine(choice, device).name


def fallback_reason(choice: Choice = "auto", device: Device = "cpu") -> str | None:
    """What to tell the user when ``auto`` has to train with torch on the CPU; else None."""
    if choice == "auto" and device == "cpu":
        try:
            _fastest_native()
        except KernelUnavailableError as error:
            return f"Training with torch, which is slower, because {error}. {_REMEDY}."
    return None


def _fastest_native() -> NativeEngine:
    return NativeEngine(library_path(runnable_variants()[0]))


def _torch_engine(device: Device) -> Engine:
    import torch

    from halfwidth.forecast.engine.stacked import TorchEngine

    if device == "cuda" and not torch.cuda.is_available():
        raise InputError(
            f"model.device: cuda was asked for, but torch {torch.__version__} finds no GPU. "
            "Install a CUDA build of torch on a machine with one, or set model.device: cpu."
        )
    return TorchEngine(device)
