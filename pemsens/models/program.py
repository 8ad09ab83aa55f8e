"""A solver that is an external program, run without a shell in a fresh folder for each point."""

import hashlib
import math
import os
import shutil
import tempfile
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path

from pemsens.core.flat_names import flattened
from pemsens.core.runs import SEED, Array
from pemsens.core.text import read_start
from pemsens.errors import InputError, ModelError
from pemsens.models.output_patterns import STANDARD_ERROR, STANDARD_OUTPUT, OutputPattern
from pemsens.models.process import Killed, last_words, run_process
from pemsens.models.solver import KEPT_IN, SINGLE_OUTPUT, Identity, ModelBroken, RunFailed
from pemsens.models.sources import PART_DIGITS, Watch, digest_files, local_sources
from pemsens.models.templates import Template, checked_placeholders, filled

NEARLY_FULL = 2**20  # bytes: with less free than this, a failed run blames the disk


class Program:
    """A solver that writes input files, runs a command, and reads numbers from its output.

    Parameters
    ----------
    folder
        Where the paths of the command, the templates and the files start.
    labels
        The flat names of the inputs. A placeholder may name one of these, or a constant.
    templates, files
        Both are copied into each run's folder, the templates with their placeholders filled in.
    outputs
        Without any, the only output is the last line that the program prints.
    timeout
        The time limit of one run, in seconds.
    scratch
        Where the runs' folders are made; by default, among the system's temporary files.
    stochastic
        Whether a placeholder takes each run's seed.
    most_kept
        How many failed runs keep their folders.
    """

    vectorized = False
    arguments = None

    def __init__(
        self,
        command: Sequence[str],
        folder: Path,
        labels: Sequence[str],
        constants: Mapping[str, float],
        *,
        templates: Sequence[str] = (),
        files: Sequence[str] = (),
        outputs: Mapping[str, OutputPattern],
        timeout: float | None = None,
        scratch: Path | None = None,
        stochastic: bool = False,
        most_kept: float = math.inf,
    ):
        self._outputs = dict(outputs) or {SINGLE_OUTPUT: OutputPattern()}
        self._timeout = timeout
        self._scratch = scratch
        self._room_for_failed = most_kept
        self._templates = {
            _name_in_run(name): Template.read(_existing(folder, name)) for name in templates
        }
        self._files = {_name_in_run(name): _existing(folder, name) for name in files}
        self._command = [_executable(command[0], folder), *command[1:]]
        self._argument_files = self._adopt_arguments(folder)

        known = [*labels, *constants]
        whole = [SEED] if stochastic else []
        used = set()
        for name, template in self._templates.items():
            used |= checked_placeholders(template.text, name, known, whole)
        used |= checked_placeholders(" ".join(command[1:]), "command", known, whole)
        if stochastic and SEED not in used:
            raise InputError(
                "model.stochastic: put {{ seed }} in a template or in the command, where the "
                "program takes the seed of its random numbers."
            )
        self._constants = {name: value for name, value in constants.items() if name in used}
        for name, output in self._outputs.items():
            output.check(name)

        executable = Path(self._command[0])
        code = [path for path in self._argument_files if path.suffix == ".py"]
        code += local_sources(executable) if _is_python(executable) else [executable]
        self._watch = Watch([*code, *self._files.values()])

    def _adopt_arguments(self, folder: Path) -> list[Path]:
        """Make the files that the command names a part of the model, and return them.

        A Python script is run where it is, so that it finds its helpers. Other files are copied
        into each run's folder. An earlier run's output is not a part of the model.
        """
        produced = {output.file for output in self._outputs.values()}
        adopted = []
        for index, argument in enumerate(self._command[1:], start=1):
            path = folder / argument
            if argument in self._templates or argument in produced or not os.path.isfile(path):
                continue
            is_script = path.suffix == ".py"
            adopted += local_sources(path) if is_script else [path]
            if is_script and argument not in self._files:
                self._command[index] = str(path.resolve())
            elif _name_in_run(argument) == os.path.normpath(argument):
                self._files.setdefault(_name_in_run(argument), path.resolve())
        return adopted

    @cached_property
    def identity(self) -> Identity:
        executable = Path(self._command[0])
        contents = digest_files([executable, *self._files.values(), *self._argument_files])
        words = [Path(word).name if os.path.isfile(word) else word for word in self._command]
        texts = {name: template.text for name, template in self._templates.items()}
        # Stored journals know a program by a digest of this tuple, so it must never change.
        description = (words, texts, list(self._files), self._outputs, self._constants)

        settings = {**texts, "the command": words, "the outputs": self._outputs}
        parts = {name: _digest(setting)[:PART_DIGITS] for name, setting in settings.items()}
        parts |= self._watch.parts
        parts |= {f"the constant {name}": repr(value) for name, value in self._constants.items()}
        return Identity([_digest((description, contents))], parts)

    def verify(self, _: object = None) -> None:
        self._watch.verify()

    def __call__(self, inputs: Mapping[str, Array]) -> dict[str, Array]:
        """Make one run, and once more if someone else killed it."""
        numbers = {label: column.item() for label, column in flattened(inputs).items()}
        values = self._constants | numbers
        try:
            return self._run(values)
        except RunFailed as failure:
            if not isinstance(failure.__cause__, Killed):
                raise
        return self._run(values)

    def _run(self, values: Mapping[str, float]) -> dict[str, Array]:
        """Run the program in a fresh folder, which is kept only if the run fails."""
        self.verify()
        folder = self._prepare(values)
        command = [self._command[0], *(filled(word, values) for word in self._command[1:])]
        try:
            logs = folder / STANDARD_OUTPUT, folder / STANDARD_ERROR
            run_process(command, folder, *logs, self._timeout)
            outputs = {name: output.extract(name, folder) for name, output in self._outputs.items()}
        except RunFailed as failure:
            self._room_for_failed -= 1
            raise _explained(failure, folder, keep=self._room_for_failed >= 0) from failure
        finally:
            self.verify()
        shutil.rmtree(folder, ignore_errors=True)
        return outputs

    def _prepare(self, values: Mapping[str, float]) -> Path:
        """A fresh folder that holds the files and the filled templates."""
        try:
            if self._scratch:
                self._scratch.mkdir(parents=True, exist_ok=True)
            folder = Path(tempfile.mkdtemp(prefix="run-", dir=self._scratch))
            for name in (*self._files, *self._templates):
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
            for name, source in self._files.items():
                copy = shutil.copytree if source.is_dir() else shutil.copy
                copy(source, folder / name)
            for name, template in self._templates.items():
                template.write(folder / name, values)
        except OSError as error:
            raise ModelError(f"Cannot prepare a folder for the program: {error}") from error
        return folder


def _explained(failure: RunFailed, folder: Path, *, keep: bool) -> RunFailed:
    """The failure of a run, with the clues that its folder gives. That is removed unless kept."""
    broken = isinstance(failure, ModelBroken)
    reason = str(failure)
    if ending := last_words(folder / STANDARD_OUTPUT, lines=3):
        reason += f"; its output ends '{ending}'"
    if shutil.disk_usage(folder).free < NEARLY_FULL:
        reason += "; the disk is full"
        broken = True
    if broken:
        return ModelBroken(f"{reason}{KEPT_IN}{folder}")
    if keep:
        return RunFailed(f"{reason}{KEPT_IN}{folder}")
    shutil.rmtree(folder, ignore_errors=True)
    return RunFailed(reason)


def _name_in_run(name: str) -> str:
    """Where a file goes in the run's folder, which it may not leave."""
    path = Path(os.path.normpath(name))
    return path.name if path.is_absolute() or ".." in path.parts else str(path)


def _existing(folder: Path, name: str) -> Path:
    path = (folder / name).resolve()
    if not path.exists():
        raise InputError(f"model: there is no file {path}. Paths start at the study file.")
    return path


def _digest(value: object) -> str:
    return hashlib.sha256(ascii(value).encode()).hexdigest()


def _is_python(script: Path) -> bool:
    first_line = read_start(script, 200).partition(b"\n")[0]
    return script.suffix == ".py" or (first_line.startswith(b"#!") and b"python" in first_line)


def _executable(name: str, folder: Path) -> str:
    """The full path of a program, which is sought beside the study file and then on the PATH."""
    # Before Python 3.12, `which` adds Windows's endings only to a name without a folder.
    endings = ["", *os.environ.get("PATHEXT", "").lower().split(";")]
    beside_study = [f"{folder.resolve() / name}{ending}" for ending in endings]
    for candidate in (*beside_study, name):
        if path := shutil.which(candidate):
            return os.path.abspath(path)
    hint = "Install it, or give its path from the study file."
    if os.path.isfile(folder / name):
        hint = "The file is there, but is not executable."
    elif " " in name:
        hint = 'No shell is used: give each argument separately, as ["solver", "input.dat"].'
    raise InputError(f"model.command: cannot run '{name}'. {hint}")
