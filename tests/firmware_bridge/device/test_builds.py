"""The library as a firmware project compiles it."""

import pytest

from hees.rig.sources import MAX_SOURCES
from tests.firmware_bridge.device.building import (
    DEVICE_SOURCES,
    EXAMPLE,
    HERE,
    RIG_EXAMPLE,
    SOURCES,
    STRICT,
    run,
)

CORES = {
    "m0plus": ["-mcpu=cortex-m0plus"],
    "m4f": ["-mcpu=cortex-m4", "-mfpu=fpv4-sp-d16", "-mfloat-abi=hard"],
}


def sizes(*files):
    """Bytes of flash and of static RAM."""
    text, data, bss = map(int, run("arm-none-eabi-size", "-t", *files).splitlines()[-1].split()[:3])
    return text + data, data + bss


@pytest.mark.parametrize("core", CORES)
@pytest.mark.parametrize(
    ("sources", "example", "flags", "most_bytes"),
    [
        (DEVICE_SOURCES, EXAMPLE, ["-Wstack-usage=384"], (4096, 8192, 1536)),
        (SOURCES, RIG_EXAMPLE, ["-Wstack-usage=448", "-DFOR_RIG"], (9216, 14336, 2304)),
    ],
    ids=["device", "rig"],
)
def test_it_fits_a_small_cortex_m_with_no_heap_and_no_c_library(
    core, sources, example, flags, most_bytes, tmp_path
):
    flags = [*STRICT, *CORES[core], "-mthumb", "-Os", "-ffreestanding", *flags]
    run("arm-none-eabi-gcc", *flags, "-c", *sources, cwd=tmp_path)
    objects, image = sorted(tmp_path.glob("*.o")), tmp_path / "example.elf"
    project = [*example.glob("*.c"), HERE / "null_board.c"]
    run(
        "arm-none-eabi-gcc", *flags, *objects, *project, "-nostdlib", "-emain", "-lgcc", "-o", image
    )
    library, whole = sizes(*objects), sizes(image)
    print(f"{core}, bytes of (flash, RAM): library {library}, example {whole}")
    assert library[1] == 0
    assert all(size < most for size, most in zip((library[0], *whole), most_bytes, strict=True))


@pytest.mark.parametrize("compiler", [["gcc", *STRICT], ["g++", "-xc++", *STRICT[1:]]])
def test_a_project_that_fills_every_structure_by_position_still_compiles(compiler):
    run(*compiler, "-fsyntax-only", HERE / "positional.c")


@pytest.mark.parametrize(("banks", "loads", "sources"), [(1, 1, 1), (32, 16, MAX_SOURCES)])
def test_it_compiles_cleanly_for_the_least_and_the_greatest_rig(banks, loads, sources, tmp_path):
    counts = f"-DHEES_MAX_BANKS={banks}", f"-DHEES_MAX_LOADS={loads}"
    run(
        "gcc",
        *STRICT,
        "-O2",
        *counts,
        f"-DHEES_MAX_SOURCES={sources}",
        "-c",
        *SOURCES,
        cwd=tmp_path,
    )


@pytest.mark.parametrize(
    ("flag", "complaint"),
    [("-ffast-math", "checks for NaN"), ("-DHEES_MAX_BANKS=47", "too many for one frame")],
)
def test_a_build_that_could_not_work_is_refused(flag, complaint):
    with pytest.raises(AssertionError, match=complaint):
        run("gcc", *STRICT, flag, "-fsyntax-only", *SOURCES)
