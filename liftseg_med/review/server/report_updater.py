"""Bringing the tables and reports up to date, by `liftseg-med report` in a process of its own."""

import subprocess
import sys
import threading
from pathlib import Path

QUIET_S = 4  # after the last change, so that it does not slow a user who is drawing


class ReportUpdater:
    """It waits for a run that holds the folder, and tries again."""

    def __init__(self, outdir: Path) -> None:
        self.outdir = outdir
        self.trouble = ""  # why the last try failed
        self._changes: dict[str, int] = {}  # how many of each patient's are not reported yet
        self._changed = threading.Event()
        self._bookkeeping = threading.Lock()
        self._reporting = threading.Lock()
        threading.Thread(target=self._follow, daemon=True).start()

    @property
    def is_behind(self) -> bool:
        return bool(self._changes)

    def notice(self, patient_id: str) -> None:
        with self._bookkeeping:
            self._changes[patient_id] = self._changes.get(patient_id, 0) + 1
        self._changed.set()

    def catch_up(self) -> bool:
        """Report all changes so far. Returns whether that worked."""
        with self._reporting:
            with self._bookkeeping:
                reported = dict(self._changes)
            if not reported:
                return True
            command = [sys.executable, "-P", "-m", "liftseg_med", "report", str(self.outdir)]
            # In a session of its own, so that the Ctrl-C which ends the server lets it finish.
            done = subprocess.run(
                [*command, *reported], capture_output=True, text=True, start_new_session=True
            )
            self.trouble = done.stderr.strip()[-300:] if done.returncode else ""
            if done.returncode == 0:
                with self._bookkeeping:
                    self._changes = dict(self._changes.items() - reported.items())
            return done.returncode == 0

    def _follow(self) -> None:
        while self._changed.wait():
            self._changed.clear()
            is_quiet = not self._changed.wait(QUIET_S)
            if is_quiet and not self.catch_up():
                self._changed.set()
