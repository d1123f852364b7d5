"""Which engine trains the networks."""

from halfwidth.config.forecast import Device, EngineChoice, Precision
from halfwidth.core.errors import InputError
from halfwidth.forecast.engine.native import (
    KernelUnavailableError,
    NativeEngine,
    library_path,
    runnable_int8_variants,
    runnable_variants,
)
from halfwidth.forecast.engine.protocol import Engine
from halfwidth.forecast.engine.trial import require_sound

_REMEDY = "Install a C++17 compiler (g++ or clang++) and then install halfwidth again"


def select_engine(
    choice: EngineChoice = "auto", device: Device = "cpu", precision: Precision = "auto"
) -> Engine:
    """The fastest engine that the choice allows. torch is imported only if it is to be used."""
    return _native(choice, device, precision)[0] or _torch_engine(device)


def engine_name(choice: EngineChoice, device: Device, precision: Precision) -> str:
    """That engine's name, without importing torch or asking for a GPU, which a driver may lack."""
    engine, _ = _native(choice, device, precision)
    return engine.name if engine else f"torch-{device}"


def fallback_reason(
    choice: EngineChoice = "auto", device: Device = "cpu", precision: Precision = "auto"
) -> str | None:
    """What to tell the user when a fault makes ``auto`` take a slower engine; else None."""
    return _native(choice, device, precision)[1]


def _native(
    choice: EngineChoice, device: Device, precision: Precision
) -> tuple[NativeEngine | None, str | None]:
    """The kernel, or None for torch; and why it is not the fastest, if that is a fault."""
    if choice == "native" and device != "cpu":
        raise InputError(
            f"model.engine: native runs on the CPU only, but model.device is {device}. "
            "Set model.engine: auto or model.device: cpu."
        )
    if choice == "torch" or device != "cpu":
        _do_without_int8(precision, "torch trains in float32")
        return None, None
    try:
        library = library_path(runnable_variants()[0])
        in_float32 = NativeEngine(library)
    except KernelUnavailableError as error:
        if choice == "native":
            raise InputError(
                f"model.engine: native was asked for, but {error}. "
                f"{_REMEDY}, or set model.engine: auto."
            ) from error
        _do_without_int8(precision, str(error))
        return None, f"Training with torch, which is slower, because {error}. {_REMEDY}."
    if precision == "float32" or not (variants := runnable_int8_variants()):
        _do_without_int8(precision, "no 8-bit kernel was built for this processor")
        return in_float32, None
    try:
        require_sound(library, library_path(variants[0]))
    except KernelUnavailableError as error:
        _do_without_int8(precision, str(error))
        return in_float32, f"Training in float32, which is slower, because {error}."
    return NativeEngine(library, library_path(variants[0])), None


def _do_without_int8(precision: Precision, cause: str) -> None:
    if precision == "int8":
        raise InputError(
            f"model.precision: int8 was asked for, but {cause}. Set model.precision: auto."
        )


def _torch_engine(device: Device) -> Engine:
    import torch

    from halfwidth.forecast.engine.stacked import TorchEngine

    if device == "cuda" and not torch.cuda.is_available():
        raise InputError(
            f"model.device: cuda was asked for, but torch {torch.__version__} finds no GPU. "
            "Install a CUDA build of torch on a machine with one, or set model.device: cpu."
        )
    return TorchEngine(device)
