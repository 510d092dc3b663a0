import os
import shutil
import subprocess
import sys

PACKAGES = ("blackbox", "ingest", "monitors", "reports")


def test_the_built_package_runs_beside_a_users_own_modules(root, tmp_path):
    source, target, work = tmp_path / "source", tmp_path / "installed", tmp_path / "work"
    for name in PACKAGES:
        shutil.copytree(root / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(root / name, source)
    install = [
        "install",
        "--quiet",
        "--no-deps",
        "--no-index",
        "--no-build-isolation",
        "--no-compile",
        "--target",
        target,
    ]
    subprocess.run([sys.executable, "-m", "pip", *install, source], check=True, capture_output=True)

    def files(folder):
        return {path.relative_to(folder) for name in PACKAGES for path in (folder / name).rglob("*.*")}

    assert files(target) == files(source)
    (work / "reports").mkdir(parents=True)
    for module in ("ingest.py", "reports/__init__.py"):
        (work / module).write_text("raise SystemExit('the wrong module')")
    command = [
        target / "bin" / "bbverify",
        root / "sample_logs" / "queue",
        "P>=0.1[true U<=5 full]",
        "--report",
        "reports/r.html",
    ]
    ran = subprocess.run(
        command, cwd=work, env={**os.environ, "PYTHONPATH": str(target)}, capture_output=True, text=True
    )
    assert (ran.returncode, ran.stderr) == (0, "")
    assert "5.48e-13" in (work / "reports" / "r.html").read_text()
