import contextlib
import logging
import os
import signal
import subprocess
import sys
import warnings
from importlib import metadata

import pytest

from fastdual._cli import COMMANDS, main
from fastdual._cli._errors import guarded

FASTDUAL = [sys.executable, "-m", "fastdual"]
ENDLESS = "solve A.txt 1 --objective quadratic --method regularized --tol 1e-30 --max-iter 1e9"
posix = pytest.mark.skipif(os.name != "posix", reason="needs signals and terminals")


def test_version(capsys):
    assert main(["--version"]) == 0
    assert capsys.readouterr().out == f"fastdual {metadata.version('fastdual-elp')}\n"


@pytest.mark.parametrize("name", COMMANDS)
def test_help(name, capsys):
    assert main(["--help"]) == 0
    assert name in capsys.readouterr().out
    assert main([name, "--help"]) == 0
    assert f"usage: fastdual {name}" in capsys.readouterr().out


@pytest.mark.parametrize("argv", [[], ["unknown"], ["demo", "--sid", "4"]])
def test_usage_errors_point_to_the_help(argv, capsys):
    assert main(argv) == 2
    assert "--help" in capsys.readouterr().err


def test_messages_cannot_drive_the_terminal(capsys):
    assert main(["solve", "\x1b[2Jgone\n.npz", "1"]) == 2
    err = capsys.readouterr().err
    assert "\x1b" not in err and err.count("\n") == 1


def test_warnings_are_lines(capsys):
    def command():
        logging.getLogger("fastdual.io").warning("logged")
        warnings.warn("warned", stacklevel=1)
        return 0

    assert guarded(command) == 0
    assert capsys.readouterr().err == "fastdual: warning: logged\nfastdual: warning: warned\n"


def test_a_traceback_can_be_asked_for(monkeypatch):
    monkeypatch.setenv("FASTDUAL_TRACEBACK", "1")
    with pytest.raises(ValueError, match="--side"):
        main(["demo", "--side", "1"])


@posix
def test_a_closed_pipe_is_silent():
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run([*FASTDUAL, "demo", "--side", "3"], stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, b"")


@posix
@pytest.mark.parametrize(("sent", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
def test_a_terminal_shows_a_bar_until_a_signal_ends_the_solve(sent, status, tmp_path):
    import pty
    import termios

    (tmp_path / "A.txt").write_text("1 2 3\n1 2.001 3\n0.3 0 7\n")
    screen, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 80))
    process = subprocess.Popen(
        [*FASTDUAL, *ENDLESS.split(), "--time-limit", "120"],
        cwd=tmp_path,
        stdout=subprocess.DEVNULL,
        stderr=terminal,
        # A test run in the background of a shell inherits an ignored SIGINT.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    os.close(terminal)
    shown = b""
    try:
        while shown.count(b"passes") < 3:
            shown += os.read(screen, 4096)
        process.send_signal(sent)
        assert process.wait(60) == status
        with contextlib.suppress(OSError):
            while more := os.read(screen, 4096):
                shown += more
    finally:
        process.kill()
        os.close(screen)
    assert b"%|" in shown and b"Traceback" not in shown


@pytest.mark.parametrize(
    ("message", "line"),
    [
        ('Pass `rescale=True`, or `rescale="rows"`.', "Pass --rescale, or --rescale rows."),
        ("Raise `max_iter`, or go on with `warm_start`.", "Raise --max-iter."),
        ("zone 'max_iter' has no `prior`", "zone 'max_iter' has no `prior`"),
    ],
)
def test_marked_arguments_are_spelled_as_the_commands_flags(message, line, capsys, monkeypatch):
    def run(args):
        raise ValueError(message)

    monkeypatch.setattr("fastdual._cli.balance.run", run)
    assert main(["balance", "seed.csv"]) == 2
    assert capsys.readouterr().err == f"fastdual: error: {line}\n"


def test_running_out_of_memory_names_the_inputs(capsys, monkeypatch, tmp_path):
    def run(args):
        raise MemoryError("Unable to allocate 7 GiB")

    monkeypatch.setattr("fastdual._cli.balance.run", run)
    (seed := tmp_path / "seed.csv").touch()
    assert main(["balance", str(seed)]) == 2
    assert f"{seed}: out of memory. Unable to allocate 7 GiB" in capsys.readouterr().err
