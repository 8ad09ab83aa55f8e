"""Every request to stop is obeyed within seconds, and ends the study's solvers."""

import os
import signal
import socket
import threading
import time

GRACE_SECONDS = 4


def obey_signals() -> None:
    if threading.current_thread() is not threading.main_thread():
        return
    for name in ("SIGTERM", "SIGHUP", "SIGBREAK"):
        number = getattr(signal, name, None)
        if number and signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
            signal.signal(number, signal.default_int_handler)


def end_if_deaf() -> None:
    """Python handles a signal only between two steps, and one step of compiled code may be long."""
    listener, bell = socket.socketpair()
    bell.setblocking(False)
    signal.set_wakeup_fd(bell.fileno(), warn_on_full_buffer=False)

    def watch(_: socket.socket) -> None:
        while signal.getsignal(listener.recv(1)[0]) is not signal.default_int_handler:
            pass
        time.sleep(GRACE_SECONDS)
        os.write(2, b"Interrupted. Finished runs are journalled: run again to go on.\n")
        os._exit(1)

    threading.Thread(target=watch, args=(bell,), daemon=True).start()
