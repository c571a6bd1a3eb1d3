"""An FMU's archive: what its model description says, and a binary for this machine."""

import io
import itertools
import math
import re
import shutil
import sys
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from types import ModuleType
from typing import Any
from xml.etree import ElementTree

from hil.core.errors import InputError
from hil.simulation.controllers.compiler import Recipe, build
from hil.simulation.controllers.description import (
    MAX_VARIABLES,
    TEXT,
    Description,
    Value,
    Variable,
    rate_of_step,
)
from hil.simulation.controllers.instruments import in_use, scratch_folder

# By the version of FMI: the C type of each type of variable. The first of a C type names its calls.
TYPES = {
    2: {"Real": "double", "Integer": "int32_t", "Enumeration": "int32_t", "Boolean": "uint32_t"},
    3: {
        "Float32": "float",
        "Float64": "double",
        **{f"Int{bits}": f"int{bits}_t" for bits in (8, 16, 32, 64)},
        **{f"UInt{bits}": f"uint{bits}_t" for bits in (8, 16, 32, 64)},
        "Enumeration": "int64_t",
        "Boolean": "_Bool",
    },
}
MAX_UNPACKED_BYTES = 2**31
SAMPLE_PERIODS_S = (1e-6, 1e-3)


def fmpy_module() -> ModuleType:
    try:
        import fmpy
    except ImportError:
        raise InputError("An FMU needs FMPy. Install it: pip install 'dvoc-hil[fmu]'") from None
    return fmpy  # type: ignore[no-any-return]


def prepare_fmu(path: Path, name: str) -> tuple[bytes, Description, list[Path]]:
    """Return an archive with a binary for this machine, its description, and the files read.

    `path` is an archive, or a folder with the same content. None of its code runs here.
    """
    files = sorted(x for x in path.rglob("*") if x.is_file()) if path.is_dir() else [path]
    with scratch_folder() as scratch:
        folder = path if path.is_dir() else unpacked(path.read_bytes(), scratch, name)
        model = read_model(folder, name)
        members = {x.relative_to(folder): x for x in folder.rglob("*") if x.is_file()}
        binary, recipe = _binary(model), _recipe(model, folder)
        if not recipe.sources and binary in members:
            in_use().refuse(name, "an FMU without sources", debuggable=True)
        elif not recipe.sources:
            raise _no_code(model, folder, name)
        elif in_use():
            members.pop(binary, None)
        archive = io.BytesIO()
        with zipfile.ZipFile(archive, "w", strict_timestamps=False) as packed:
            for member, file in members.items():
                packed.write(file, member)
            if binary not in members:
                code, headers, _ = build(recipe, name)
                packed.writestr(binary.as_posix(), code)
                files += [x for x in headers if path.is_dir() and x not in files]
        return archive.getvalue(), _description(model, folder), files


def unpacked(content: bytes, folder: Path, name: str) -> Path:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            members = archive.infolist()
            if sum(member.file_size for member in members) > MAX_UNPACKED_BYTES:
                raise InputError(f"{name} holds over {MAX_UNPACKED_BYTES >> 30} GB. Is it an FMU?")
            for member in members:  # some tools on Windows write \ between folders
                member.filename = member.filename.replace("\\", "/")
                archive.extract(member, folder)
    except (zipfile.BadZipFile, NotImplementedError, RuntimeError, shutil.Error) as error:
        raise InputError(f"{name} is no FMU: {error}. Export it again.") from None
    return folder


def read_model(folder: Path, name: str) -> Any:
    fmpy = fmpy_module()
    if not (folder / "modelDescription.xml").is_file():
        raise InputError(f"{name} is no FMU: it has no modelDescription.xml. Export it again.")
    try:
        model = fmpy.read_model_description(str(folder), validate=False)
    except Exception as error:  # FMPy raises no narrower kind
        raise InputError(f"{name}: modelDescription.xml cannot be read: {error}") from None
    if version_of(model) not in TYPES or model.coSimulation is None:
        raise InputError(
            f"{name} is no unit for co-simulation of FMI 2 or FMI 3. Export it as one: a unit for "
            "model exchange brings no solver."
        )
    return model


def version_of(model: Any) -> int:
    return int(model.fmiVersion[0])


def _binary(model: Any) -> Path:
    fmpy = fmpy_module()
    platform = fmpy.platform if version_of(model) == 2 else fmpy.platform_tuple
    file = model.coSimulation.modelIdentifier + fmpy.sharedLibraryExtension
    return Path("binaries", platform, file)


def _no_code(model: Any, folder: Path, name: str) -> InputError:
    others = sorted(x.name for x in folder.glob("binaries/*"))
    for_windows = sys.platform != "win32" and {"win64", "x86_64-windows"} & {*others}
    return InputError(
        f"{name} has no sources, and no binary for co-simulation on {_binary(model).parent.name}"
        f"{' (only for ' + ', '.join(others) + ')' if others else ''}. Export it again with "
        "its sources, or for this platform."
        + " Or run the bench on Windows, where it loads as it is."
        * bool(for_windows)
    )


def _source_sets(model: Any, folder: Path) -> list[Any]:
    """Return those of the build for co-simulation on this platform, or else on any.

    FMPy reads neither a build's platform, nor FMI 2's second list of files for one identifier.
    """
    builds = model.buildConfigurations
    if version_of(model) == 2:
        listed = _xml(folder / "modelDescription.xml").findall("CoSimulation/SourceFiles/File")
        if names := [x.get("name") for x in listed]:
            return [fmpy_module().model_description.SourceFileSet(sourceFiles=names)]
    if version_of(model) == 2 or not builds:
        written = [ElementTree.Element("BuildConfiguration")] * len(builds)
    else:
        written = _xml(folder / "sources/buildDescription.xml").findall("BuildConfiguration")
    platform, identifier = fmpy_module().platform_tuple, model.coSimulation.modelIdentifier
    fitting = [
        (not x.get("platform"), x.find("*[@compiler='VisualC']") is not None, n)
        for n, x in enumerate(written)
        if builds[n].modelIdentifier == identifier and (x.get("platform") or platform) == platform
    ]
    return list(builds[min(fitting)[2]].sourceFileSets) if fitting else []


def _xml(file: Path) -> ElementTree.Element:
    return ElementTree.parse(file).getroot()


def _recipe(model: Any, folder: Path) -> Recipe:
    root, sets = folder / "sources", _source_sets(model, folder)
    sources = [root / file for files in sets for file in files.sourceFiles]
    include = [root, *(root / x for files in sets for x in files.includeDirectories)]
    include.append(Path(str(fmpy_module().__file__)).with_name("c-code"))
    defines = [
        f"-D{x.name}" if x.value is None else f"-D{x.name}={x.value}"
        for files in sets
        for x in files.preprocessorDefinitions
    ]
    # Sources may put the model's name before each function's, and a library must not.
    plain_names = ["-DFMI3_OVERRIDE_FUNCTION_PREFIX", "-DFMI2_OVERRIDE_FUNCTION_PREFIX"]
    return Recipe(tuple(sources), tuple(include), (*plain_names, "-DDISABLE_PREFIX", *defines))


def _description(model: Any, folder: Path) -> Description:
    def listed(causality: str) -> tuple[Variable, ...]:
        found = (x for x in model.modelVariables if x.causality == causality)
        elements = (element for x in found for element in _elements(x, version_of(model)))
        return _with_first_indices(tuple(itertools.islice(elements, MAX_VARIABLES)))

    step_s, is_fixed = _step(model, folder)
    return Description(
        f"FMI {version_of(model)}",
        name=model.modelName or "",
        sample_rate_hz=rate_of_step(step_s) if step_s > 0 else None,
        rate_is_fixed=is_fixed,
        takes_several_steps=bool(model.coSimulation.fixedInternalStepSize),
        inputs=listed("input"),
        outputs=listed("output"),
        parameters=listed("parameter"),
    )


def _step(model: Any, folder: Path) -> tuple[float, bool]:
    """Return the unit's own step or 0, and whether that is fixed or only preferred.

    FMI 2 has no attribute for a fixed step. Tools give it as the default experiment's, and state
    that it cannot vary. FMPy does not tell that statement from silence.
    """
    unit, experiment = model.coSimulation, model.defaultExperiment
    if unit.fixedInternalStepSize:
        return float(unit.fixedInternalStepSize), True
    step_s = float((experiment and experiment.stepSize) or 0)
    if unit.canHandleVariableCommunicationStepSize:
        # A longer step is only a tool's default for its plots, and no controller's sample period.
        return step_s * (SAMPLE_PERIODS_S[0] <= step_s <= SAMPLE_PERIODS_S[1]), False
    stated = "CoSimulation[@canHandleVariableCommunicationStepSize]"
    return step_s, _xml(folder / "modelDescription.xml").find(stated) is not None


def _with_first_indices(variables: tuple[Variable, ...]) -> tuple[Variable, ...]:
    """The standard leaves open whether v[1] is an array's first element. For Modelica it is."""
    names = {x.name for x in variables}
    return tuple(
        x if re.sub(r"\[\d+\]$", "[0]", x.name) in names else replace(x, first_index=1)
        for x in variables
    )


def _elements(found: Any, version: int) -> Iterator[Variable]:
    """Clocks and binary data are left out. The elements of an array share its value reference."""
    kind = TEXT if found.type == "String" else TYPES[version].get(found.type)
    if kind is None:
        return

    def attribute(key: str) -> Any:
        return getattr(found, key) or getattr(found.declaredType, key, None)

    least, most = (attribute(key) and float(attribute(key)) for key in ("min", "max"))
    if found.type == "Boolean":
        least, most = 0, 1
    unit, description = attribute("unit") or "", " ".join((found.description or "").split())
    variable = Variable(
        found.name, kind, found.valueReference, unit, description, None, least, most
    )
    starts = [found.start or ""] if kind == TEXT else str(found.start or 0).split()
    if not found.shape:
        yield replace(variable, default=_value(starts[0], variable))
        return
    for n, start in zip(range(math.prod(found.shape)), itertools.cycle(starts)):
        yield replace(variable, name=f"{found.name}[{n}]", default=_value(start, variable))


def _value(text: str, variable: Variable) -> Value:
    if variable.type == TEXT:
        return text
    number = {"true": 1.0, "false": 0.0}.get(text.lower())
    number = float(text) if number is None else number
    return number if variable.is_real else int(number)
