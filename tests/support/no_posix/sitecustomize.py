"""With this folder on PYTHONPATH, a process and its children lack what Python lacks on Windows.

The standard library keeps its access, since on Windows it would take other branches.
"""

import os
import select
import signal
import socket
import sys
import sysconfig
import time
from types import ModuleType

STANDARD_LIBRARY = (sysconfig.get_path("stdlib"), "<frozen")
MODULES = "fcntl grp pty pwd readline resource syslog termios tty"
NAMES = {
    os: """O_CLOEXEC O_DIRECTORY O_NOFOLLOW O_NONBLOCK O_TMPFILE chown fchmod fchown fdatasync fork getegid geteuid
        getgid getloadavg getpgid getpriority getuid killpg lchown lockf mkfifo nice pread pwrite register_at_fork
        sched_getaffinity sched_setaffinity setpgid setpriority setsid statvfs sync sysconf wait3 wait4""",
    select: "epoll poll",
    signal: """SIGALRM SIGCHLD SIGCONT SIGHUP SIGKILL SIGPIPE SIGQUIT SIGSTOP SIGUSR1 SIGUSR2 SIGWINCH SIG_BLOCK
        SIG_SETMASK alarm pause pthread_kill pthread_sigmask setitimer""",
    socket: "AF_UNIX MSG_DONTWAIT SO_REUSEPORT",
    time: "clock_gettime tzset",
}


def hidden(module, name):
    def read(_):
        caller = sys._getframe(1).f_code.co_filename
        if name in vars(module) and caller.startswith(STANDARD_LIBRARY) and "site-packages" not in caller:
            return vars(module)[name]
        raise AttributeError(f"on Windows, module {module.__name__!r} has no attribute {name!r}")

    return property(read)


sys.modules.update(dict.fromkeys(MODULES.split()))
for module, names in NAMES.items():
    module.__class__ = type("WindowsModule", (ModuleType,), {name: hidden(module, name) for name in names.split()})

_monotonic = time.monotonic
time.monotonic = lambda: _monotonic() // (1 / 64) / 64  # its ticks before Python 3.13
