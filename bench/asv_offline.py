"""An asv environment that needs no network, as it borrows the packages of the Python running asv.

Two commits are so measured against the same numba, NumPy and SciPy.
"""

import shutil
import site
import sys
import sysconfig
import venv
from pathlib import Path

from asv.environment import Environment


class Offline(Environment):
    tool_name = "offline"

    def __init__(self, conf, python, requirements, tagged_env_vars):
        self._requirements = requirements  # The base class reads this before it sets it.
        super().__init__(conf, python, requirements, tagged_env_vars)

    @classmethod
    def matches(cls, python):
        return python == "{}.{}".format(*sys.version_info)

    def _setup(self):
        venv.create(self._path, symlinks=sys.platform != "win32", with_pip=True)
        self._add_to_path("borrowed", site.getsitepackages())

    def _build_project(self, repo, commit_hash, build_dir):
        # A copy for each commit keeps its compiled kernels while asv goes back and forth.
        shutil.copytree(Path(build_dir, "fastdual"), self._copy() / "fastdual")

    def _install_project(self, repo, commit_hash, build_dir):
        # Path files are read in order of name, so this comes before any borrowed fastdual.
        self._add_to_path("_measured", [self._copy()])

    def _uninstall_project(self):
        self._set_installed_commit_hash(None)

    def _copy(self):
        return Path(self._global_env_vars["ASV_BUILD_CACHE_DIR"])

    def _add_to_path(self, name, folders):
        packages = sysconfig.get_path("purelib", "venv", {"base": self._path})
        Path(packages, f"{name}.pth").write_text("".join(f"{folder}\n" for folder in folders))

    def run(self, args, **kwargs):
        return self.run_executable("python", args, **kwargs)
