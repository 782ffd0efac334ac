"""Wait until this process's other threads, and all its descendant processes, are asleep. Linux only."""

import contextlib
import os
import select
import threading
from time import monotonic

PATIENCE_S = 120
_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.00002, 0.002
_ASLEEP = b"SZTtX"
"""The states in `/proc` in which a thread cannot run until something wakes it."""


class OtherThreads:
    """The threads of this process and its descendants, except the one that creates this object."""

    def __init__(self):
        self._own_thread = str(threading.get_native_id())
        self._load_file = os.open("/proc/loadavg", os.O_RDONLY)
        self._is_family = {str(os.getpid()): True, "0": False}
        self._files = {}
        """The open `stat` and `schedstat` files of each thread, by its id."""
        self._newest_id = self._run_times = None

    def wait_until_asleep(self, inputs=()):
        """Return when all the threads are asleep, or earlier if one of `inputs` becomes readable."""
        deadline, pause_s = monotonic() + PATIENCE_S, _FIRST_PAUSE_S
        while True:
            if not (awake := self._awake()):
                # The states are read one by one, so they count only if no thread ran in the meantime.
                searched = self._search_for_new_threads()
                before, self._run_times = self._run_times, self._read_run_times()
                if before == self._run_times and not searched:
                    return
            elif monotonic() > deadline:
                raise TimeoutError(f"a thread has been busy for {PATIENCE_S} s: {awake}")
            elif select.select(inputs, [], [], pause_s)[0]:
                return
            else:
                pause_s = min(2 * pause_s, _LONGEST_PAUSE_S)

    def close(self):
        for thread in list(self._files):
            self._forget(thread)
        os.close(self._load_file)

    def _awake(self):
        # The thread that was last found awake is the likeliest to be awake again, so it is read first.
        for thread, (stat_file, _) in reversed(list(self._files.items())):
            try:
                stat = os.pread(stat_file, 64, 0)
            except ProcessLookupError:
                self._forget(thread)
                continue
            if stat[stat.rindex(b")") + 2] not in _ASLEEP:
                self._files[thread] = self._files.pop(thread)
                return stat
        return None

    def _read_run_times(self):
        try:
            return [os.pread(schedstat_file, 64, 0) for _, schedstat_file in self._files.values()]
        except ProcessLookupError:
            return object()  # A thread has just ended, so this reading equals no other.

    def _search_for_new_threads(self):
        """Look for threads to watch if any was started on this machine, and return whether one was."""
        newest_id = os.pread(self._load_file, 64, 0).split()[-1]
        if newest_id == self._newest_id:
            return False
        self._newest_id = newest_id
        for process in filter(self._belongs, filter(str.isdigit, os.listdir("/proc"))):  # noqa: PTH208
            with contextlib.suppress(FileNotFoundError, ProcessLookupError):
                for thread in os.listdir(f"/proc/{process}/task"):  # noqa: PTH208
                    if thread not in self._files and thread != self._own_thread:
                        self._watch(f"/proc/{process}/task/{thread}", thread)
        return True

    def _belongs(self, process):
        if process not in self._is_family:
            try:
                with open(f"/proc/{process}/stat", "rb") as stat:  # noqa: PTH123
                    parent = stat.read().rpartition(b")")[2].split()[1].decode()
            except (OSError, IndexError):
                return False
            self._is_family[process] = self._belongs(parent)
        return self._is_family[process]

    def _watch(self, folder, thread):
        with contextlib.suppress(FileNotFoundError, ProcessLookupError), contextlib.ExitStack() as stack:
            stat_file = os.open(f"{folder}/stat", os.O_RDONLY)
            stack.callback(os.close, stat_file)
            self._files[thread] = stat_file, os.open(f"{folder}/schedstat", os.O_RDONLY)
            stack.pop_all()

    def _forget(self, thread):
        for file in self._files.pop(thread):
            os.close(file)
